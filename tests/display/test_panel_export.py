from PIL import Image

from tests.widgets.support import enter, mice_panel, press


def test_the_panel_saves_a_tiff_at_the_chosen_resolution(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    panel = mice_panel(tabs="incidence")
    enter(panel, "Format", "Figure (TIFF)")
    enter(panel, "Resolution", "150 dpi")
    press(panel, "Save")
    with Image.open("incidence.tiff") as tiff:
        assert (tiff.info["dpi"], tiff.width, tiff.info["compression"]) == ((150, 150), 900, "tiff_lzw")
