"""A simulated search, and a writer for each format of results. The benchmark uses them too."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from spectrafuse_assets.formats.masses import PROTON, RESIDUES, WATER
from spectrafuse_assets.readers.dataset import open_dataset
from spectrafuse_assets.readers.notes import Notes
from spectrafuse_assets.readers.spectra import read_spectra
from spectrafuse_assets_tests.scan_file_writers import SimulatedScan, write_mzml

# Name, Unimod accession, mass
CAM, OXIDATION, ACETYL = (
    ("Carbamidomethyl", 4, 57.021464),
    ("Oxidation", 35, 15.994915),
    ("Acetyl", 1, 42.010565),
)
NATIVE_ID = "controllerType=0 controllerNumber=1 scan={}"


@dataclass(slots=True)
class Psm:
    run: str
    scan: int
    sequence: str
    modifications: dict  # by position; 0 is the N terminus
    charge: int
    pep: float
    protein: str

    @property
    def mass(self):
        shifts = sum(mass for _, _, mass in self.modifications.values())
        return sum(map(RESIDUES.get, self.sequence)) + WATER + shifts

    @property
    def mz(self):
        return self.mass / self.charge + PROTON

    @property
    def is_decoy(self):
        return self.protein.startswith("rev_")

    @property
    def peptidoform(self):
        return self.spelled(lambda name, _: f"[{name}]", "{}-")

    def spelled(self, tag, terminus):
        tags = {at: tag(name, mass) for at, (name, _, mass) in self.modifications.items()}
        residues = "".join(each + tags.get(at, "") for at, each in enumerate(self.sequence, 1))
        return (terminus.format(tags[0]) if 0 in tags else "") + residues

    @property
    def variable(self):
        return {at: each for at, each in self.modifications.items() if each != CAM}


def make_psms(count=12, runs=("run_a", "run b")):
    """Each peptide is different. Every sixth is a decoy."""
    letters = np.random.default_rng(0).choice(np.frombuffer(b"ADEFGHLNPQSTVWY", "u1"), (count, 10))
    for number, row in enumerate(letters):
        sequence = row.tobytes().decode() + "CM"[number % 2] + "K"
        modifications = {0: ACETYL} if number % 3 == 0 else {}
        modifications[11] = OXIDATION if number % 2 else CAM
        yield Psm(
            runs[number % len(runs)],
            11 + 2 * (number // len(runs)),
            sequence,
            modifications,
            2 + (number % 4 == 3),
            (1 + number % 64) / 8192,
            ("rev_" if number % 6 == 5 else "") + f"P{number // 10:05d}",
        )


def scan_of(psm):
    random = np.random.default_rng([psm.scan, *psm.run.encode()])
    mz = np.sort(random.choice(np.arange(150, 1150), 40, replace=False)) + 0.25
    intensity = random.permutation(40) + 100.0
    return SimulatedScan(psm.scan, 2, psm.scan * 1.5, mz, intensity, psm.mz, psm.charge)


def write_runs(folder, psms, writer=write_mzml, suffix=".mzML", **options):
    for run in {psm.run for psm in psms}:
        scans = [scan_of(psm) for psm in psms if psm.run == run]
        writer(folder / f"{run}{suffix}", scans, **options)


def _term(accession, name, value=""):
    return f'<cvParam cvRef="PSI-MS" accession="{accession}" name="{name}" value="{value}"/>\n'


def write_mzidentml(path, psms, spectrum_id=lambda psm: NATIVE_ID.format(psm.scan), suffix=".mzML"):
    """With the elements of MS-GF+. Carbamidomethyl stands only in the header."""
    runs = {run: f"S{i}" for i, run in enumerate(dict.fromkeys(psm.run for psm in psms))}
    with path.open("w") as file:
        file.write(
            '<?xml version="1.0" encoding="UTF-8"?>\n<MzIdentML id="simulated" version="1.1.0" '
            'xmlns="http://psidev.info/psi/pi/mzIdentML/1.1">\n<SequenceCollection>\n'
        )
        for protein in dict.fromkeys(psm.protein for psm in psms):
            file.write(f'<DBSequence id="D_{protein}" accession="{protein}"/>\n')
        for i, psm in enumerate(psms):
            file.write(f'<Peptide id="Pep{i}"><PeptideSequence>{psm.sequence}</PeptideSequence>\n')
            for at, (name, accession, mass) in psm.variable.items():
                file.write(f'<Modification location="{at}" monoisotopicMassDelta="{mass}">')
                file.write(
                    f'<cvParam cvRef="UNIMOD" accession="UNIMOD:{accession}" name="{name}"/>'
                )
                file.write("</Modification>\n")
            file.write("</Peptide>\n")
        for i, psm in enumerate(psms):
            file.write(
                f'<PeptideEvidence id="PepEv{i}" peptide_ref="Pep{i}" start="1" end="12" pre="K" '
                f'post="A" dBSequence_ref="D_{psm.protein}" '
                f'isDecoy="{str(psm.is_decoy).lower()}"/>\n'
            )
        file.write(
            "</SequenceCollection>\n<AnalysisProtocolCollection>\n"
            '<SpectrumIdentificationProtocol id="SIP"><ModificationParams>\n'
            '<SearchModification fixedMod="true" massDelta="57.021464" residues="C">'
            '<cvParam cvRef="UNIMOD" accession="UNIMOD:4" name="Carbamidomethyl"/>'
            "</SearchModification></ModificationParams>\n"
            f"<Threshold>{_term('MS:1001494', 'no threshold')}</Threshold>"
            "</SpectrumIdentificationProtocol></AnalysisProtocolCollection>\n"
            "<DataCollection><Inputs>\n"
        )
        for run, key in runs.items():
            location = f"file:///D:/data/{run.replace(' ', '%20')}{suffix}"
            file.write(f'<SpectraData id="{key}" location="{location}"/>\n')
        file.write('</Inputs><AnalysisData><SpectrumIdentificationList id="SIL">\n')
        for i, psm in enumerate(psms):
            file.write(
                f'<SpectrumIdentificationResult id="SIR{i}" spectraData_ref="{runs[psm.run]}" '
                f'spectrumID="{spectrum_id(psm)}">\n<SpectrumIdentificationItem id="SII{i}" '
                f'passThreshold="true" rank="1" peptide_ref="Pep{i}" chargeState="{psm.charge}" '
                f'calculatedMassToCharge="{psm.mz:.6f}" experimentalMassToCharge="{psm.mz:.6f}">\n'
                f'<PeptideEvidenceRef peptideEvidence_ref="PepEv{i}"/>\n'
                f"{_term('MS:1002049', 'MS-GF:RawScore', 100)}"
                f"{_term('MS:1002050', 'MS-GF:DeNovoScore', 120)}"
                f"{_term('MS:1002052', 'MS-GF:SpecEValue', psm.pep / 1e9)}"
                f"{_term('MS:1002053', 'MS-GF:EValue', psm.pep / 1e3)}"
                f"{_term('MS:1002056', 'MS-GF:PEP', psm.pep)}"
                '<userParam name="IsotopeError" value="0"/>\n'
                '<userParam name="AssumedDissociationMethod" value="HCD"/>\n'
                "</SpectrumIdentificationItem></SpectrumIdentificationResult>\n"
            )
        file.write("</SpectrumIdentificationList></AnalysisData></DataCollection></MzIdentML>\n")
    return path


def write_pepxml(path, psms, prophet=True):
    parts = ['<msms_pipeline_analysis xmlns="http://regis-web.systemsbiology.net/pepXML">\n']
    for run in dict.fromkeys(psm.run for psm in psms):
        parts.append(
            f'<msms_run_summary base_name="C:\\data\\{run.upper()}" raw_data=".RAW">\n'
            '<search_summary><aminoacid_modification aminoacid="C" massdiff="57.0215" '
            'mass="160.0307" variable="N"/></search_summary>\n'
        )
        for psm in (psm for psm in psms if psm.run == run):
            terminus = ' mod_nterm_mass="43.0184"' * (0 in psm.modifications)
            oxidised = '<mod_aminoacid_mass position="11" mass="147.0354"/>' * (11 in psm.variable)
            probability = f'<peptideprophet_result probability="{1 - psm.pep}"/>' * prophet
            parts.append(
                f'<spectrum_query spectrum="{run}.{psm.scan:05d}.{psm.scan:05d}.{psm.charge}" '
                f'start_scan="{psm.scan}" assumed_charge="{psm.charge}" '
                f'precursor_neutral_mass="{psm.mass:.5f}"><search_result>\n'
                f'<search_hit hit_rank="1" peptide="{psm.sequence}" protein="{psm.protein}" '
                f'calc_neutral_pep_mass="{psm.mass:.5f}">\n'
                f"<modification_info{terminus}>{oxidised}</modification_info>\n"
                f'<search_score name="expect" value="{psm.pep}"/>\n'
                f"<analysis_result>{probability}</analysis_result>\n"
                "</search_hit></search_result></spectrum_query>\n"
            )
        parts.append("</msms_run_summary>\n")
    path.write_text("".join(parts) + "</msms_pipeline_analysis>\n")
    return path


def _table(rows):
    return "".join("\t".join(map(str, row)) + "\n" for row in (rows[0], *map(dict.values, rows)))


def write_mztab(path, psms):
    """A PSM has a row for each of its proteins, of which the second is nameless."""
    runs = list(dict.fromkeys(psm.run for psm in psms))
    metadata = [
        ("mzTab-version", "1.0.0"),
        ("psm_search_engine_score[1]", "[MS, MS:1001493, percolator:PEP, ]"),
        ("fixed_mod[1]", "[MOD, MOD:01060, S-carboxamidomethyl-L-cysteine, ]"),
        ("fixed_mod[1]-site", "C"),
        *((f"ms_run[{i}]-location", f"file:///data/{run}.raw") for i, run in enumerate(runs, 1)),
    ]
    rows = [
        {
            "PSH": "PSM",
            "sequence": psm.sequence,
            "accession": protein,
            "search_engine_score[1]": psm.pep,
            "modifications": ",".join(f"{at}-UNIMOD:{m[1]}" for at, m in psm.variable.items())
            or "null",
            "charge": psm.charge,
            "exp_mass_to_charge": round(psm.mz, 6),
            "spectra_ref": f"ms_run[{runs.index(psm.run) + 1}]:scan={psm.scan}",
            "pre": "K",
        }
        for psm in psms
        for protein in (psm.protein, "null")
    ]
    path.write_text("".join(f"MTD\t{key}\t{value}\n" for key, value in metadata) + _table(rows))
    return path


def write_sage(path, psms):
    rows = [
        {
            "peptide": psm.spelled(lambda _, mass: f"[{mass:+.4f}]", "{}-"),
            "proteins": psm.protein,
            "filename": f"{psm.run}.mzML",
            "scannr": NATIVE_ID.format(psm.scan),
            "rank": 1,
            "label": -1 if psm.is_decoy else 1,
            "expmass": round(psm.mass, 5),
            "charge": psm.charge,
            "posterior_error": np.log10(psm.pep),
        }
        for psm in psms
    ]
    if path.suffix == ".parquet":
        pl.DataFrame(rows).write_parquet(path)
    else:
        path.write_text(_table(rows))
    return path


def write_maxquant(path, psms):
    names = {"Acetyl": "(Acetyl (Protein N-term))", "Oxidation": "(ox)", "Carbamidomethyl": ""}
    rows = [
        {
            "Raw file": psm.run,
            "Scan number": psm.scan,
            "Modified sequence": f"_{psm.spelled(lambda name, _: names[name], '{}')}_",
            "Proteins": psm.protein,
            "Charge": psm.charge,
            "m/z": round(psm.mz, 5),
            "PEP": psm.pep,
            "Reverse": "+" * psm.is_decoy,
            "id": number,
        }
        for number, psm in enumerate(psms)
    ]
    path.write_text(_table(rows))
    settings = "Parameter\tValue\nFixed modifications\tCarbamidomethyl (C)\n"
    path.with_name("parameters.txt").write_text(settings)
    return path


def write_fragpipe(path, psms):
    rows = [
        {
            "Spectrum": f"{psm.run}.{psm.scan:05d}.{psm.scan:05d}.{psm.charge}",
            "Peptide": psm.sequence,
            "Charge": psm.charge,
            "Observed M/Z": round(psm.mz, 5),
            "Probability": 1 - psm.pep,
            "Assigned Modifications": ", ".join(
                f"{f'{at}{psm.sequence[at - 1]}' if at else 'N-term'}({mass:.4f})"
                for at, (_, _, mass) in psm.modifications.items()
            ),
            "Protein": psm.protein,
            "Mapped Proteins": "",
        }
        for psm in psms
    ]
    path.write_text(_table(rows))
    return path


WRITERS = {
    "x.mzid": write_mzidentml,
    "x.pep.xml": write_pepxml,
    "x.mzTab": write_mztab,
    "results.sage.tsv": write_sage,
    "results.sage.parquet": write_sage,
    "msms.txt": write_maxquant,
    "psm.tsv": write_fragpipe,
}
PSMS = list(make_psms())


def write_project(folder, name="x.mzid", psms=PSMS):
    """Returns the result file. The peak files are in `folder`."""
    (folder / name).parent.mkdir(parents=True, exist_ok=True)
    write_runs(folder, psms)
    return WRITERS[(folder / name).name](folder / name, psms)


def read_rows(path, notes=None, **options):
    notes = notes or Notes()
    sources = open_dataset("x", path, **options).sources
    frames = [pl.DataFrame(batch) for source in sources for batch in read_spectra(source, notes)]
    return pl.concat(frames).sort("run", "scan", "peptidoform")
