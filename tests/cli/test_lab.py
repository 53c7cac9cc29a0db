from pathlib import Path

from fepi.cli import main


def test_notebooks_are_copied_but_never_over_an_edited_one(course, capsys):
    assert main(["lab", "--copy-only"]) == 0
    assert Path("01_lesson.ipynb").read_bytes() == (course / "01_lesson.ipynb").read_bytes()
    edited = Path("01_lesson.ipynb").read_text().replace("tau = 30", "tau = 31")
    Path("01_lesson.ipynb").write_text(edited)
    Path("02_other.ipynb").unlink()
    capsys.readouterr()

    assert main(["lab", "--copy-only"]) == 0
    assert Path("01_lesson.ipynb").read_text() == edited and Path("02_other.ipynb").exists()
    assert "Kept your 01_lesson.ipynb" in capsys.readouterr().out


def test_a_new_folder_is_made_and_a_file_is_refused(course, capsys):
    assert main(["lab", "a/b", "--copy-only"]) == 0
    assert main(["lab", "a/b/02_other.ipynb", "--copy-only"]) == 2
    assert "is a file" in capsys.readouterr().err
