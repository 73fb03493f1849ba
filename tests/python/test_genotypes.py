import contextlib
import gzip
import os
import pickle
import shutil
import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pytest
from bed_reader import to_bed
from helpers import assert_same_forest, assert_same_trees, newly_missing, root_features, simulate
from hypothesis import given
from hypothesis import strategies as st
from maxstat_forest import DataWarning, Forest, maxstat_screen, read_plink
from sklearn.model_selection import cross_val_score

N, P = 203, 600


def write(prefix, calls, **properties):
    n, p = calls.shape
    defaults = {
        "iid": [str(100 + i) for i in range(n)],
        "sid": [f"rs{j}" for j in range(p)],
        "allele_1": ["A"] * p,
        "allele_2": ["G"] * p,
    }
    to_bed(f"{prefix}.bed", calls, defaults | properties)
    return prefix


@pytest.fixture(scope="module")
def calls():
    rng = np.random.default_rng(0)
    calls = rng.binomial(2, rng.uniform(0.1, 0.5, P), (N, P)).astype(np.float32)
    return np.where(rng.random((N, P)) < 0.02, np.nan, calls)


@pytest.fixture(scope="module")
def y(calls):
    return simulate(np.random.default_rng(1), 1.5 * np.nan_to_num(calls[:, 3]))


@pytest.fixture
def prefix(calls, tmp_path):
    return write(tmp_path / "study.v1", calls)


def fit(X, y, **parameters):
    return Forest(6, **{"alpha": 1, "max_features": 0.5, "random_state": 0} | parameters).fit(X, y)


def edit(path, change):
    path.write_bytes(change(path.read_bytes()))


@pytest.mark.parametrize("n", [1, 2, 3, 4, 5, N])
def test_calls_are_read_as_bed_reader_wrote_them(calls, tmp_path, n):
    genotypes = read_plink(write(tmp_path / "some", calls[:n]))
    np.testing.assert_array_equal(genotypes.to_numpy(), calls[:n])
    assert (genotypes.sample_ids[0], genotypes.variant_ids[-1]) == ("100", "rs599")


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text.replace(b"\t", b" "),
        lambda text: text.replace(b" ", b"\t"),
        lambda text: text.replace(b"\t", b"   "),
        lambda text: text.replace(b"\n", b"\r\n"),
        lambda text: text.replace(b"\n", b"\r"),
        lambda text: text.rstrip(),
        lambda text: text.decode().encode("utf-16"),
        lambda text: b"\xfe\xff" + text.decode().encode("utf-16-be"),
        lambda text: b"# build 38, \xe9crit\n" + text,
        lambda text: text.replace(b"\n", b" 1.5 x\n"),
        lambda text: b"\xef\xbb\xbf" + text + b"\n \n",
    ],
)
def test_the_text_files_are_read_as_they_come(prefix, change):
    expected = read_plink(prefix)
    for extension in ("bim", "fam"):
        path = prefix.with_name(f"study.v1.{extension}")
        # On Windows, the file was written with that system's line endings.
        edit(path, lambda text: change(text.replace(b"\r\n", b"\n")))
    found = read_plink(f"{prefix}.bed")
    assert (found.sample_ids, found.variant_ids) == (expected.sample_ids, expected.variant_ids)


@pytest.mark.parametrize(
    ("extension", "change", "message"),
    [
        ("bed", lambda data: data[:-1], "truncated"),
        ("bed", lambda data: b"", "truncated"),
        ("bed", lambda data: data[:2] + b"\0" + data[3:], "sample-major"),
        ("bed", lambda data: b"chr1\t5\t9\n", "does not start as a PLINK"),
        ("bim", lambda data: data.split(b"\n", 1)[1], "599 variants"),
        ("bim", lambda data: b"CHR SNP CM BP A1 A2\n" + data, "line 1 .*header"),
        ("fam", lambda data: b"FID IID PAT MAT SEX PHENO\n" + data, "line 1 is a header"),
        ("fam", lambda data: data.split(b"\n", 1)[1], "202 samples"),
        ("fam", lambda data: data + b"a b\n", "line 204 has 2 fields"),
        ("fam", lambda data: b"V1 V2 V3 V4 V5 V6\n" + data, "line 1 is a header"),
        ("fam", lambda data: gzip.compress(data), "not text"),
        ("fam", lambda data: b"", "empty"),
    ],
)
def test_a_malformed_file_is_named(prefix, extension, change, message):
    edit(prefix.with_name(f"study.v1.{extension}"), change)
    with pytest.raises(ValueError, match=rf"study\.v1\..*{message}"):
        read_plink(prefix)


def test_a_last_sample_that_looks_like_padding_is_read_with_a_warning(prefix):
    edit(prefix.with_name("study.v1.fam"), lambda data: data + b"0 999 0 0 0 0\n")
    with pytest.warns(DataWarning, match="'999'.*padding"):
        assert (read_plink(prefix).to_numpy()[-1] == 2).all()


def test_an_absent_file_is_named(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"absent\.bed"):
        read_plink(tmp_path / "absent")


@pytest.mark.skipif(os.name == "nt", reason="Windows lets nobody truncate a mapped file")
def test_a_file_truncated_after_opening_is_an_error_not_a_crash(prefix, y):
    genotypes = read_plink(prefix)
    os.truncate(f"{prefix}.bed", 10)
    with pytest.raises(ValueError, match="truncated"):
        fit(genotypes, y)


@pytest.fixture(scope="module")
def small(calls, tmp_path_factory):
    return write(tmp_path_factory.mktemp("fuzz") / "small", calls[:7, :3].copy())


@given(
    st.sampled_from(["bed", "bim", "fam"]),
    st.integers(0, 80),
    st.integers(0, 9),
    st.binary(max_size=6),
)
def test_any_edit_gives_calls_or_an_error(small, extension, start, removed, inserted):
    for each in ("bed", "bim", "fam"):
        shutil.copy(f"{small}.{each}", f"{small}2.{each}")
    edit(
        small.with_name(f"small2.{extension}"),
        lambda b: b[:start] + inserted + b[start + removed :],
    )
    with contextlib.suppress(ValueError):
        assert set(np.nan_to_num(read_plink(f"{small}2").to_numpy()).flat) <= {0, 1, 2}


@pytest.mark.parametrize("max_features", [0.5, "auto"])
def test_a_file_gives_the_forest_of_its_array(prefix, calls, y, max_features):
    genotypes = read_plink(prefix)
    from_file = fit(genotypes, y, max_features=max_features)
    assert_same_forest(from_file, fit(calls, y, max_features=max_features), calls)
    np.testing.assert_array_equal(from_file.predict(genotypes), from_file.predict(calls))
    # Half an allele more keeps the order, but not the two-bit storage.
    np.testing.assert_array_equal(
        fit(calls + 0.5, y, max_features=max_features).predict(calls + 0.5),
        from_file.predict(calls),
    )
    assert maxstat_screen(genotypes, y).pvalue.argmin() == 3


@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize("dtype", [np.int8, np.float32])
def test_narrow_arrays_are_not_copied(calls, y, dtype, order):
    X = np.tile(np.nan_to_num(calls), 10).astype(dtype).copy(order)
    tracemalloc.start()
    forest = fit(X, y, max_depth=2)
    forest.predict(X)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < X.nbytes / 4
    assert_same_trees(forest, fit(X.astype(float), y, max_depth=2))


@pytest.mark.parametrize("library", [pd, pl])
def test_join_takes_the_frames_rows_and_adds_its_columns(prefix, calls, y, library):
    rows = np.random.default_rng(0).permutation(N)[:150]
    joined = read_plink(prefix).join(
        library.DataFrame({"age": rows % 31, "id": rows + 100}), on="id"
    )
    assert (joined.shape, joined.sample_ids[0]) == ((150, P + 1), str(rows[0] + 100))
    X = np.column_stack([calls[rows], rows % 31])
    forest = fit(joined, y[rows], always_try=["age"])
    assert_same_trees(forest, fit(X, y[rows], always_try=[P]))
    np.testing.assert_array_equal(
        forest.predict(pickle.loads(pickle.dumps(joined[5:9]))), forest.predict(joined)[5:9]
    )


@pytest.mark.parametrize(
    ("ids", "message"),
    [
        (["100", "7"], "'7' in row 1 is not among"),
        (["100", "101", "100"], "'100' in row 2 is repeated"),
        (["100", None], "no id in row 1"),
    ],
)
def test_a_bad_id_is_named(prefix, ids, message):
    with pytest.raises(ValueError, match=message):
        read_plink(prefix).join(pd.DataFrame({"id": ids}), on="id")


def test_an_id_that_two_samples_share_is_refused(calls, tmp_path):
    genotypes = read_plink(write(tmp_path / "twins", calls[:2], iid=["1", "1"]))
    with pytest.raises(ValueError, match="more than one sample"):
        genotypes.join(pd.DataFrame({"id": [1]}), on="id")


def test_variants_match_by_id_and_must_count_the_same_allele(prefix, calls, y, tmp_path):
    forest, ids = fit(read_plink(prefix), y), [f"rs{j}" for j in range(P)]
    reordered = read_plink(write(tmp_path / "reordered", calls[:, ::-1].copy(), sid=ids[::-1]))
    np.testing.assert_array_equal(forest.predict(reordered), forest.predict(calls))
    with pytest.raises(ValueError, match="'rs599' was in the fit but is missing"):
        forest.predict(read_plink(write(tmp_path / "fewer", calls[:, :-1].copy())))
    for counted, other in ("GA", "G0", "TG"):
        flipped = write(
            tmp_path / (counted + other), calls, allele_1=[counted] * P, allele_2=[other] * P
        )
        with pytest.raises(
            ValueError, match=f"'rs0' counted allele A .* now counts {counted}.*bim 5 2"
        ):
            forest.predict(read_plink(flipped))


def test_unnamed_and_repeated_variants_get_names(calls, tmp_path):
    prefix = write(
        tmp_path / "dots",
        calls[:, :3].copy(),
        sid=[".", "a", "a"],
        chromosome=["2"] * 3,
        bp_position=[7, 8, 9],
    )
    assert read_plink(prefix).variant_ids == ["2:7", "a", "a#2"]


def panel(prefix, calls, lines):
    write(prefix, calls.copy()).with_suffix(".bim").write_text("\n".join(lines))
    return read_plink(prefix)


def test_a_bim_may_lack_the_distance_and_leave_variants_out(calls, tmp_path):
    genotypes = panel(tmp_path / "a", calls[:, :3], ["1 a 5 A G", "1 b -9 A G", "1 c 7 A G"])
    assert genotypes.variant_ids == ["a", "c"]
    np.testing.assert_array_equal(genotypes.to_numpy(), calls[:, [0, 2]])


def test_a_model_still_finds_a_variant_that_the_file_leaves_out(calls, y, tmp_path):
    forest = fit(panel(tmp_path / "a", calls[:, 2:4], ["1 a 5 A G", "1 b 9 A G"]), y)
    later = panel(tmp_path / "b", calls[:, 2:4], ["1 a 5 A G", "1 b -9 A G"])
    np.testing.assert_array_equal(forest.predict(later), forest.predict(calls[:, 2:4]))


@pytest.mark.parametrize("seed", range(20))
def test_rare_variants_that_count_the_major_allele_are_read(tmp_path, seed):
    calls = 2 - np.random.default_rng(seed).binomial(2, 0.002, (202, 400)).astype(np.float32)
    np.testing.assert_array_equal(read_plink(write(tmp_path / "rare", calls)).to_numpy(), calls)


@pytest.mark.parametrize(
    ("then", "now"),
    [
        (["2 dup 0 5 A G", "1 dup 0 9 A G"], ["1 dup 0 9 A G", "2 dup 0 5 A G"]),
        (["1 dup 0 5 A G", "1 dup 0 5 A T"], ["1 dup 0 5 A T", "1 dup 0 5 A G"]),
        (["X . 0 5 A G", "chr1 . 0 9 A G"], ["1 . 0 9 A G", "23 . 0 5 A G"]),
    ],
)
def test_variants_are_found_in_a_sorted_file(calls, y, tmp_path, then, now):
    forest = fit(panel(tmp_path / "a", calls[:, 2:4], then), y)
    later = panel(tmp_path / "b", calls[:, [3, 2]], now)
    np.testing.assert_array_equal(forest.predict(later), forest.predict(calls[:, 2:4]))


def test_repeated_ids_that_cannot_be_told_apart_are_refused(calls, y, tmp_path):
    forest = fit(panel(tmp_path / "a", calls[:, 2:4], ["1 d 5 A G", "1 d 9 A G"]), y)
    with pytest.raises(ValueError, match="shares its id"):
        forest.predict(panel(tmp_path / "b", calls[:, 2:4], ["1 d 15 A G", "1 d 19 A G"]))


def test_a_pickle_notices_swapped_alleles(prefix):
    pickled = pickle.dumps(read_plink(prefix))
    edit(prefix.with_name("study.v1.bim"), lambda text: text.replace(b"A\tG", b"G\tA", 1))
    with pytest.raises(ValueError, match="no longer has the same"):
        pickle.loads(pickled)


def test_join_keeps_the_check_that_indexes_agree(prefix, y):
    frame = pd.DataFrame({"id": np.arange(100, 100 + N), "t": y["time"], "e": y["event"]})
    X = pickle.loads(pickle.dumps(read_plink(prefix).join(frame[["id"]][::-1], on="id")))
    with pytest.raises(ValueError, match="indexes"):
        fit(X, frame[["t", "e"]])
    assert fit(X[:150], frame[["t", "e"]][::-1][:150]).n_features_in_ == P


def test_filesets_stand_side_by_side(prefix, calls, y, tmp_path):
    parts = [
        write(
            tmp_path / f"chr{start}",
            calls[:, start:stop].copy(),
            sid=[f"rs{j}" for j in range(start, stop)],
        )
        for start, stop in ((0, 250), (250, P))
    ]
    both, whole = pickle.loads(pickle.dumps(read_plink(parts))), read_plink(prefix)
    assert_same_forest(fit(both, y), fit(whole, y), both)
    other = write(tmp_path / "other", calls, iid=[str(i) for i in range(100 + N, 100, -1)])
    for prefixes, message in (
        ([prefix, other], "row 0"),
        ([prefix] * 2, "twice"),
        ([], "at least"),
    ):
        with pytest.raises(ValueError, match=message):
            read_plink(prefixes)


def test_ids_may_be_unique_only_with_the_family(calls, tmp_path):
    genotypes = read_plink(
        write(tmp_path / "kin", calls[:3], fid=["a", "a", "b"], iid=["1", "2", "1"])
    )
    joined = genotypes.join(
        pd.DataFrame({"fid": ["b", "a"], "iid": 1, "age": 7}), on=["fid", "iid"]
    )
    assert (joined.family_ids, joined.shape) == (["b", "a"], (2, P + 1))
    np.testing.assert_array_equal(joined.to_numpy(), calls[[2, 0]])


@pytest.mark.parametrize("name", ["study", "study.pgen"])
def test_a_pgen_gets_the_command_that_converts_it(tmp_path, name):
    (tmp_path / "study.pgen").touch()
    with pytest.raises(ValueError, match=r"plink2 --pfile .*study --make-bed"):
        read_plink(tmp_path / name)


@pytest.mark.parametrize(
    ("files", "options"),
    [
        ("vcf.gz", r"--vcf \S*study.vcf.gz"),
        ("bcf", r"--bcf \S*study.bcf"),
        ("bgen sample", r"--bgen \S*study.bgen ref-first --sample \S*study.sample"),
        ("pgen pvar.zst psam", r"--pfile \S*study vzs"),
    ],
)
def test_another_format_gets_the_command_that_converts_it(tmp_path, files, options):
    for ending in files.split():
        (tmp_path / f"study.{ending}").touch()
    for name in ("study", f"study.{files.split()[0]}"):
        with pytest.raises(ValueError, match=f"plink2 {options} --make-bed .* --max-alleles 2"):
            read_plink(tmp_path / name)


@newly_missing
def test_genotypes_can_be_cross_validated(prefix, calls, y):
    forest = Forest(30, alpha=1, random_state=0)
    scores = [cross_val_score(forest, X, y, cv=2) for X in (read_plink(prefix), calls)]
    np.testing.assert_array_equal(*scores)


@pytest.mark.parametrize("always_try", [[3], 3, np.arange(P) == 3, [-597, 3, 0, 599]])
def test_always_try_keeps_a_feature_from_being_lost(calls, y, always_try):
    assert (root_features(fit(calls, y, max_features=2)) != 3).mean() > 0.5
    roots = root_features(fit(calls, y, max_features=2, always_try=always_try))
    assert (roots == 3).all()


def test_always_try_is_on_top_of_the_draw():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(200, 3))
    forest = Forest(400, alpha=1, max_depth=1, max_features=1, always_try=[1], random_state=0)
    roots = root_features(forest.fit(X, simulate(rng, 3 * X[:, 2])))
    assert (roots == 2).mean() == pytest.approx(0.5, abs=0.07)


def test_asking_for_a_variant_with_a_negative_position_says_why_it_is_left_out(tmp_path, calls):
    genotypes = read_plink(write(tmp_path / "some", calls[:, :3].copy(), bp_position=[7, -9, 9]))
    assert genotypes.variant_ids == ["rs0", "rs2"]
    with pytest.raises(ValueError, match=r"position in the \.bim file is negative"):
        genotypes["rs1"]
