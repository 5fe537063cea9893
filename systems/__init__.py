"""Ready systems, as files. Each is registered by name: `optisys run oalqg`."""

from pathlib import Path

_FOLDER = Path(__file__).parent

OALQG = _FOLDER / "oalqg.yaml"
OALQG_BENCH = _FOLDER / "oalqg_bench.yaml"
OALQG_TABLE = _FOLDER / "oalqg_table.yaml"
METALENS = _FOLDER / "metalens.yaml"
MODE_SORTER = _FOLDER / "mode_sorter.yaml"
HOLOGRAM = _FOLDER / "hologram.yaml"
MACH_ZEHNDER = _FOLDER / "mach_zehnder.yaml"
CAVITY = _FOLDER / "cavity.yaml"
HIGH_NA_FOCUS = _FOLDER / "high_na_focus.yaml"
VECTOR_BEAM = _FOLDER / "vector_beam.yaml"
VECTOR_LG20 = _FOLDER / "vector_lg20.yaml"
QUASI_STRATTON_CHU = _FOLDER / "quasi_stratton_chu.yaml"
BEAM_EXPANDER = _FOLDER / "beam_expander.yaml"
DOUBLET_FOCUS = _FOLDER / "doublet_focus.yaml"
OALQG_REAL_LENSES = _FOLDER / "oalqg_real_lenses.yaml"
HUBBLE = _FOLDER / "hubble.yaml"
VORTEX_CORONAGRAPH = _FOLDER / "vortex_coronagraph.yaml"
TWEEZERS = _FOLDER / "tweezers.yaml"
TWEEZER_TABLE = _FOLDER / "tweezer_table.yaml"
ION_CHAIN = _FOLDER / "ion_chain.yaml"
QUBITS_10000 = _FOLDER / "qubits_10000.yaml"
WIDE_METALENS = _FOLDER / "wide_metalens.yaml"
