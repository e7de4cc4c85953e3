from capped import refusals, run_capped


def test_the_caps_stop_a_child_that_allocates_or_spins():
    assert "MemoryError" in run_capped("bytearray(200 * 2**20)", megabytes=50).stderr
    assert run_capped("while True: pass", seconds=0).returncode < 0


def test_an_image_past_the_limits_is_refused_with_its_size():
    imports = "from plumbline_slam.sensors.frame_checks import check_image_size"
    calls = "check_image_size(16385, 100)", "check_image_size(9000, 9000)"
    said = refusals(*calls, imports=imports)
    assert [each.split()[1] for each in said] == ["16385x100", "9000x9000"]
