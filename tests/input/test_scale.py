"""Sparse, mapped, streamed and sampled input. Memory and time are measured in bench/."""

import numpy as np
import pytest
import scipy.sparse
import torch
from helpers import SELECTORS, bounded, make, planted
from numpy.testing import assert_allclose
from torch.utils.data import DataLoader, TensorDataset

from torchkaufs import KAUFS, MKAUFS
from torchkaufs._core import memory
from torchkaufs._input import dense as dense_input
from torchkaufs._input import sparse as sparse_input
from torchkaufs._input.containers import loaders

pytestmark = pytest.mark.filterwarnings("ignore:Sparse (CS|invariant)")
FORMS = {
    "csr": scipy.sparse.csr_matrix,
    "csc": scipy.sparse.csc_array,
    "coo": scipy.sparse.coo_array,
    "torch coo": lambda X: torch.tensor(X).to_sparse(),
    "torch csr": lambda X: torch.tensor(X).to_sparse_csr(),
    "torch csc": lambda X: torch.tensor(X).to_sparse_csc(),
}


@pytest.fixture
def counts(X):
    return np.floor(X).clip(min=0)


@pytest.fixture
def small_blocks(monkeypatch):
    """Small blocks. Returns the size of each dense block that is read from then on."""
    sizes = []
    monkeypatch.setattr(memory, "BLOCK_ENTRIES", 30_000)
    monkeypatch.setattr(dense_input, "_MAPPED_COPY_BYTES", 0)
    for cls in (sparse_input.SparseFeatures, dense_input.ArrayFeatures):

        def read(self, columns, read=cls.read):
            block = read(self, columns)
            sizes.append(block.numel())
            return block

        monkeypatch.setattr(cls, "read", read)
    return sizes


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("max_samples", [None, 70])
def test_sparse_gives_the_dense_selection_and_stays_sparse(counts, form, max_samples):
    sparse = FORMS[form](counts)
    fit, dense = (
        MKAUFS(8, max_samples=max_samples, random_state=0).fit(A) for A in (sparse, counts)
    )
    assert fit.selected_.tolist() == dense.selected_.tolist()
    assert_allclose([fit.mean_, fit.scale_], [counts.mean(0), counts.std(0)])
    reduced = fit.transform(sparse)
    assert (
        reduced.layout == sparse.layout
        if torch.is_tensor(sparse)
        else scipy.sparse.issparse(reduced)
    )
    values = reduced.to_dense() if torch.is_tensor(reduced) else reduced.toarray()
    assert np.array_equal(values, dense.transform(counts))


@pytest.mark.parametrize("name", SELECTORS)
def test_every_selector_takes_sparse_input(counts, name):
    sparse, dense = (make(name, 5).fit(A).selected_ for A in (FORMS["csr"](counts), counts))
    assert sparse.tolist() == dense.tolist()


@bounded
@pytest.mark.parametrize("storage", ["sparse", "mapped"])
@pytest.mark.parametrize("init", ["greedy", "random"])
def test_large_storage_is_never_read_whole(tmp_path, request, storage, init, alignment):
    counts = np.floor(planted(d=900, informative=60)[0]).clip(min=0)
    selector = MKAUFS(3, alignment=alignment, init=init, dtype="float64", random_state=0)
    expected = selector.fit(counts).selected_.tolist()
    sizes = request.getfixturevalue("small_blocks")
    np.save(tmp_path / "x.npy", counts)
    stored = FORMS["csr"](counts) if storage == "sparse" else np.load(tmp_path / "x.npy", "r")
    assert selector.fit(stored).selected_.tolist() == expected
    assert max(sizes) <= counts.size / 3


def test_unsaved_changes_to_a_memory_map_survive(X, tmp_path):
    np.save(tmp_path / "x.npy", np.zeros_like(X))
    mapped = np.load(tmp_path / "x.npy", "c")
    mapped[:] = X
    KAUFS(3).fit(mapped)
    assert np.array_equal(mapped, X)


def test_repeated_sparse_entries_add_up_and_stay_as_they_were(counts):
    once = scipy.sparse.csr_array(counts)
    parts = np.repeat(once.data / 2, 2), np.repeat(once.indices, 2), once.indptr * 2
    twice = scipy.sparse.csr_array(parts, shape=counts.shape)
    assert_allclose(KAUFS(4).fit(twice).scale_, counts.std(0))
    assert twice.nnz == 2 * once.nnz


def test_a_dense_copy_of_sparse_data_is_announced(counts, monkeypatch):
    monkeypatch.setattr(memory, "BLOCK_ENTRIES", 100)
    with pytest.warns(UserWarning, match="dense copy"):
        make("VCSDFS", 3).fit(FORMS["csr"](counts))


@pytest.mark.parametrize("max_samples", [None, 50])
def test_a_loader_gives_the_selection_of_its_matrix(max_samples, monkeypatch):
    monkeypatch.setattr(loaders, "_CHUNK_ENTRIES", 500)
    X, y = map(torch.tensor, planted())
    loader, state = DataLoader(TensorDataset(X, y), batch_size=7), torch.get_rng_state()
    fit, whole = (MKAUFS(8, max_samples=max_samples, random_state=0).fit(A) for A in (loader, X))
    assert fit.selected_.tolist() == whole.selected_.tolist()
    assert_allclose(fit.scale_, X.numpy().std(0))
    assert torch.equal(fit.transform(loader), whole.transform(X))
    assert torch.equal(torch.get_rng_state(), state)


@pytest.mark.parametrize("wrap", [np.asarray, FORMS["csc"], lambda X: DataLoader(X, 16)])
def test_a_missing_value_is_found_outside_the_sample_too(X, wrap, monkeypatch):
    monkeypatch.setattr(memory, "BLOCK_ENTRIES", 1200)
    monkeypatch.setattr(loaders, "_CHUNK_ENTRIES", 1200)
    X[101, 7] = np.nan
    with pytest.raises(ValueError, match="row 101, column 7"):
        KAUFS(3, max_samples=5, random_state=0).fit(wrap(X))


def test_tall_data_is_sampled_by_default():
    X, _ = planted(n=100_000, d=20, informative=3)
    assert set(KAUFS(3, random_state=0).fit(X).selected_) == {0, 1, 2}


@pytest.mark.parametrize(
    "options", [{"kernel": "gaussian"}, {"max_samples": None, "alignment": "normalized"}]
)
def test_an_impossible_kernel_is_refused_before_the_data_is_read(options):
    X = np.broadcast_to(np.nan, (1_000_000, 50))
    with pytest.raises(MemoryError, match=r"1,000,000 × 1,000,000.*GB.*max_samples="):
        KAUFS(3, **options).fit(X)


def test_even_graphs_can_have_too_many_rows():
    with pytest.raises(MemoryError, match=r"kernels of 1,000,000,000 rows.*GB.*max_samples="):
        KAUFS(3, max_samples=None).fit(np.broadcast_to(np.nan, (10**9, 50)))


def test_impossible_factors_are_refused():
    X = scipy.sparse.eye_array(5, 3_000_000, format="csr")
    with pytest.raises(MemoryError, match="Lower n_features_to_select"), pytest.warns(UserWarning):
        KAUFS(0.5).fit(X)


@pytest.mark.parametrize("allocate", [np.empty, torch.empty])
def test_an_allocation_that_fails_under_the_limit_gets_the_remedy(X, allocate):
    with pytest.raises(MemoryError, match=r"Too little memory is free.*max_samples="):
        KAUFS(3, kernel=lambda Z: allocate(2**55)).fit(X)
