from benchmarks import fuzz


def test_damaged_tables_give_data_or_a_data_error():
    assert {fuzz.outcome(number)[0] for number in (*range(300), 10310, 68607, 91604)} == {"read", "refused"}
