from seqdesign.imaging.solvers.metrics import snr_db
from tools.benchmark_preview import plain_sara
from tools.reproduce_carrillo import Trial, reconstructions


def test_sara_beats_one_basis_by_5_db_at_256():
    trial = Trial.of("camera", 256)
    sara, single = (
        snr_db(trial.image, trial.solve(method=method, max_iterations=limit).image)
        for method, limit in [("sara", 50), ("l1", 1000)]
    )
    assert sara > single + 5


def test_the_papers_ranking_holds_on_a_small_image():
    trial = Trial.of("camera", 64)
    found = reconstructions(trial, max_iterations=150, max_reweightings=3)
    snr = {name: snr_db(trial.image, image) for name, image in found.items()}
    assert snr["SARA"] > snr["BPSA"] > max(snr["BPDb8"], snr["Curvelet"]) + 2
    assert snr["RW-TV"] > max(snr["RW-BPDb8"], snr["RW-Curvelet"]) + 2


def test_the_reweighting_matches_a_plain_implementation_on_pywavelets():
    trial = Trial.of("camera", 256)
    ours = trial.solve(max_iterations=15, max_reweightings=2, tolerance=0).image
    assert snr_db(plain_sara(trial, 3, 45), ours) > 55
