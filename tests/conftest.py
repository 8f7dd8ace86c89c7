import os
import re
import tempfile
from importlib.metadata import version

import jax
import pytest
from hypothesis import settings

os.environ.setdefault("MPLBACKEND", "Agg")

# Most of the tests' time goes on compiling, and these flags halve it. The library itself sets none: the
# wheel's commands in `.ci/run` compile as a user's programs do, and so do the tests with XLA_FLAGS="".
OLDER_EMITTERS = version("jaxlib").startswith(("0.9.", "0.10."))
os.environ.setdefault(
    "XLA_FLAGS",
    "--xla_backend_optimization_level=1" + " --xla_cpu_use_fusion_emitters=false" * OLDER_EMITTERS,
)

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")

# The tests that take longest to compile. `pytest -m thorough` runs them, and so does `.ci/run`.
THOROUGH = (
    "test_sampling_agrees_with_the_fit_and_updates[marker]",
    "test_a_plan_keeps_its_promise[marker]",
    "test_a_variance_of_0_or_a_correlation_of_1_is_an_answer",
    "test_the_likelihood_with_a_random_start_and_batches",
    "test_the_information_is_the_expected_curvature",
    "test_a_fit_takes_more_nodes_where_the_readings_say_little",
    "test_an_interval_that_reaches_infinite_lives_says_so",
    "test_plots_and_the_report[path]",
    "test_a_step_that_all_but_vanishes_is_pointed_out",
    "test_fit_and_its_three_intervals[marker]",
    "test_jit_vmap_and_grad[marker-information]",
    "test_sampling_agrees_with_the_fit_and_updates[path]",
    "test_information_differentiates_in_the_parameters_and_the_schedule",
    "test_draws_follow_the_distribution_function[True]",
    "test_every_result_is_saved_and_loaded[marker]",
    "test_plots_and_the_report[marker]",
    "test_the_rated_stress_is_where_the_life_is_met[marker]",
    "test_keyed_paths_have_the_law_of_the_hosts[model2-values2]",
    "test_keyed_paths_have_the_law_of_the_hosts[model3-values3]",
    "test_a_process_follows_a_curve_by_cumulative_exposure[log-logistic-1.8]",
    "test_hessian_of_a_gamma_quantile_through_custom_rules[tweedie]",
    "test_censored_specimens_in_batches_have_the_integral_as_likelihood",
    "test_simulation_based_calibration[wiener]",
    "test_life_is_the_populations_unless_one_start_is_asked_about",
    "test_lots_are_the_sample_that_the_interval_rests_on",
    "test_readings_with_no_noise_are_refused",
    "test_hes_three_steps",
    "test_a_plan_keeps_its_promise[path]",
    "test_a_plan_keeps_its_promise[own]",
    "test_plots_and_the_report[own]",
    "test_every_result_is_saved_and_loaded[own]",
    "test_every_result_is_saved_and_loaded[path]",
    "test_sampling_agrees_with_the_fit_and_updates[own]",
    "test_jit_vmap_and_grad[own-information]",
    "test_jit_vmap_and_grad[path-life_quantile]",
    "test_the_rated_stress_is_where_the_life_is_met[path]",
    "test_it_is_ranked_with_processes_only_on_the_same_readings",
    "test_a_study_file_fits_and_plans",
    "test_damaged_entries_are_written_again_by_the_run_that_meets_them",
    "test_other_devices_give_the_same_draws_and_a_progress_bar",
    "test_a_plan_does_not_leave_the_shape_of_the_curve_unknown",
    "test_life_quantile_has_the_right_hessian",
    "test_nine_parameters_converge_and_do_not_depend_on_units",
)

# Whole files whose tests share such programs, and the manual's examples. The README's own example stays quick.
THOROUGH_PLACES = re.compile(
    r"test_(browser|devices|marker_use|published_curves)\.py"
    r"|planning/test_(aims|from_analysis|relaxed|search|sources|times|until)\.py"
    r"|test_shemehsavars_change_days|test_code_runs\[(?!README)"
)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if item.name in THOROUGH or THOROUGH_PLACES.search(item.nodeid):
            item.add_marker("thorough")


def pytest_configure(config):
    """The workers of one run take whole files, whose tests need the same programs, and share what they compile."""
    if getattr(config.option, "dist", None) == "load":
        config.option.dist = "loadfile"
    if "PYTEST_XDIST_WORKER" not in os.environ:
        folder = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
        config.add_cleanup(folder.cleanup)
        os.environ.setdefault("DEGJAX_TEST_PROGRAMS", folder.name)
    elif not jax.config.jax_compilation_cache_dir:
        jax.config.update("jax_compilation_cache_dir", os.environ["DEGJAX_TEST_PROGRAMS"])
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.5)
        # One may read an entry that another is still writing. It then compiles the program itself.
        config.addinivalue_line("filterwarnings", "ignore:Error reading persistent compilation cache entry")
