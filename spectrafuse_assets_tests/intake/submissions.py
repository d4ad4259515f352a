"""The smallest search results that name their peak files."""


def mztab(*peak_files):
    lines = ["MTD\tmzTab-version\t1.0.0"]
    runs = dict(enumerate(peak_files, 1))
    lines += [f"MTD\tms_run[{n}]-location\tfile:///C:/data/{name}" for n, name in runs.items()]
    lines += ["PSH\tsequence\tPSM_ID\tmodifications\tcharge\texp_mass_to_charge\tspectra_ref"]
    lines += [f"PSM\tPEPTIDEK\t{n}\tnull\t2\t464.73\tms_run[{n}]:index=0" for n in runs]
    return "\n".join(lines) + "\n"
