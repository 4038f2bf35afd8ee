"""A few small published tables, for the examples."""

from __future__ import annotations

from importlib import resources

import pandas as pd

__all__ = ["load"]


def load(name: str) -> pd.DataFrame:
    """Read one of the tables that come with bctid.

    Parameters
    ----------
    name : str
        The table's name, one of those under Notes.

    Returns
    -------
    pandas.DataFrame
        A new copy of the table.

    Notes
    -----
    ``"abdom"``
        The abdominal circumference ``y`` (mm) of 610 fetuses, by gestational age ``x`` (weeks).
        Chitty and others (1994), from the R package gamlss.data.
    ``"bmi"``
        The ``age`` (10 to 14 years) and ``bmi`` (kg/m²) of 1,526 boys in the Fourth Dutch Growth Study.
        Fredriks and others (2000), provided by S. van Buuren to the R package gamlss.data.
    ``"gbsg"``
        686 women with node-positive breast cancer. ``rfstime`` is the days to recurrence or death (``status`` 1), or
        to the end of follow-up (0). The predictors are ``age`` (years), ``meno`` (1 after the menopause), tumour
        ``size`` (mm), ``grade2`` (1 for grade 2 or 3), ``grade3`` (1 for grade 3), the number of positive ``nodes``,
        progesterone and oestrogen receptors ``pgr`` and ``er`` (fmol/mg), and ``hormon`` (1 for tamoxifen).
        German Breast Cancer Study Group, Schumacher and others (1994), from the R package survival.
    ``"manganese"``
        Manganese (ppb) in five wells, with non-detects. US EPA (2009), Unified Guidance, example 15-1.
    ``"ornstein"``
        248 Canadian firms: ``assets`` (millions of dollars), industrial ``sector``, ``nation`` of control, and
        ``interlocks``, the number of directors' and executives' positions shared with other large firms.
        Ornstein (1976), from the R package carData.
    ``"pima"``
        200 women of Pima heritage: pregnancies ``npreg``, plasma glucose ``glu`` (mg/dL), diastolic pressure ``bp``
        (mm Hg), triceps ``skin`` fold (mm), ``bmi`` (kg/m²), a score of family history ``ped``, ``age`` (years) and
        ``diabetes`` (1 or 0). Smith and others (1988), from the R package MASS.
    ``"poisons"``
        Survival times of 48 animals, by poison and treatment. Box and Cox (1964).
    ``"prestige"``
        102 Canadian occupations: Pineo and Porter's ``prestige`` score, mean ``income`` (dollars) and ``education``
        (years), the percentage of ``women``, and ``type`` (bc for blue collar, wc for white collar, prof for
        professional; missing for four). Canadian census of 1971, from the R package carData.
    ``"sleep"``
        The mean ``Reaction`` time (ms) of each of 18 people (``Subject``) on ``Days`` 0 to 9 of a study of sleep
        restriction. Belenky and others (2003), from the R package lme4.
    ``"trees"``
        ``Girth`` (the diameter, in inches), ``Height`` (feet) and ``Volume`` (cubic feet) of 31 black cherry trees.
        Ryan, Joiner and Ryan (1976).
    ``"wool"``
        Cycles to failure of worsted yarn in a 3 x 3 x 3 experiment. Box and Cox (1964).
    """
    tables = {path.name[:-4]: path for path in resources.files(__name__).iterdir() if path.name.endswith(".csv")}
    if name not in tables:
        raise ValueError(f"There is no data set {name!r}. Choose one of {', '.join(sorted(tables))}.")
    with tables[name].open(encoding="utf-8") as file:
        return pd.read_csv(file)
