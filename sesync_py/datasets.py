"""The standard public pose graphs, downloaded on request into a cache and checked by SHA-256.

They are other people's data, from the `data/` folder of the SE-Sync repository (LGPL-3.0) at one pinned commit.
"""

import hashlib
import io
import os
from dataclasses import dataclass
from pathlib import Path

from sesync_py.errors import FileError, InputError
from sesync_py.formats.atomic import replacing, writing
from sesync_py.formats.report import printable

BASE_URL = "https://raw.githubusercontent.com/david-m-rosen/SE-Sync/9b631b6b82d8aa7d32ab846412ae1c070412b7b6/data/"

Folder = str | os.PathLike[str] | None
"""None is the user's cache folder."""

_TIMEOUT_SECONDS = 30


@dataclass(frozen=True)
class Dataset:
    name: str
    dimension: int
    poses: int
    measurements: int
    sha256: str

    @property
    def filename(self) -> str:
        return f"{self.name}.g2o"


DATASETS = (
    Dataset("CSAIL", 2, 1045, 1172, "66d99ac857a9849d814d214a9ebd0d4876d5d40f0a37be9330c1ff6e6e9daaa6"),
    Dataset("MIT", 2, 808, 827, "e5922be0d0689c7a5bc04c58adf3a8e697e240bdd7691cc4218470eaf92956eb"),
    Dataset("ais2klinik", 2, 15115, 16727, "e388ebd8523987c1004082d7eaeb5e6fb640b773d05ccebeef1ce1e8df64e1e7"),
    Dataset("city10000", 2, 10000, 20687, "df5988994339e990be198a36e7f640e31a5a1b26df3ed400363fafc49d5ca630"),
    Dataset("cubicle", 3, 5750, 16869, "f7781d485383cec86d47d7650970132c36d6f3a1f4e5d62a49b7f8245c0a6465"),
    Dataset("intel", 2, 1728, 2512, "3e0724c048e0ba524be9dd268a8b78e19a2497043143584cbb61310638b15c4b"),
    Dataset("kitti_00", 2, 4541, 4677, "8a9807f604852a44254910100917918def94d7357748c633e1fd7ce73dd17468"),
    Dataset("kitti_02", 2, 4661, 4703, "2a77a2c27e2e3afcde6f189c132ca6a228afd1a73d8509cfbcac2201555dd3e7"),
    Dataset("kitti_05", 2, 2761, 2826, "05a85336eaaae8f7d22226d38a1829f305ac49ad1a71c488bcd71672ca0ff9e3"),
    Dataset("manhattan", 2, 3500, 5453, "6ae8d30971720c1af24a00c4b2dd5c5ddafbbbe488bfc771145c47decbffb248"),
    Dataset("parking-garage", 3, 1661, 6275, "3ac0a31bfb601d7455d451e2546655cb5dececf51a7823f57c8a7e0fe1ca6527"),
    Dataset("smallGrid3D", 3, 125, 297, "9ea56c2ad1ebcc322560eb2f8d83cb3a60f99e2e2acc35e097b1162cdbafd649"),
    Dataset("sphere2500", 3, 2500, 4949, "104ab57593394f24351d9f692f3b923f8b98fff1eb638c64356cf5049e06cf3c"),
    Dataset(
        "sphere_bignoise_vertex3", 3, 2200, 8647, "484aa1999084d353d83725ba1d992cb709ad3a7e6c396155cc8e87a059c645db"
    ),
    Dataset("tinyGrid3D", 3, 9, 11, "c341eb0d09f7556b337be5a62b9354384885333a25fa718fd699fafb19620493"),
    Dataset("torus3D", 3, 5000, 9048, "1ef8831023b372188d33ca63ce0da079d51df89364df71f2bce1c5c7c69ed5ec"),
)

BENCHMARK_SET = (
    "CSAIL", "MIT", "intel", "manhattan", "kitti_00", "city10000", "ais2klinik",
    "sphere2500", "torus3D", "parking-garage", "cubicle",
)  # fmt: skip


def dataset_named(name: str) -> Dataset:
    """Case is ignored, and `.g2o` may be added."""
    for dataset in DATASETS:
        if isinstance(name, str) and name.lower() in (dataset.name.lower(), dataset.filename.lower()):
            return dataset
    raise InputError(f"there is no dataset {name!r}. Choose from {', '.join(dataset.name for dataset in DATASETS)}")


def cache_folder(cache: Folder = None) -> Path:
    if cache is not None:
        return Path(cache)
    import pooch

    return Path(pooch.os_cache("sesync_py"))


def cached(name: str, cache: Folder = None) -> Path | None:
    """The graph's file, if the cache holds it intact. This never uses the network."""
    dataset = dataset_named(name)
    path = cache_folder(cache) / dataset.filename
    try:
        return path if path.is_file() and _is_intact(dataset, path.read_bytes()) else None
    except OSError:
        return None


def fetch(name: str, cache: Folder = None, base_url: str = BASE_URL) -> Path:
    """The graph's file, downloaded first unless the cache holds it intact."""
    if path := cached(name, cache):
        return path
    dataset, folder = dataset_named(name), cache_folder(cache)
    path, url = folder / dataset.filename, f"{base_url.rstrip('/')}/{dataset.filename}"
    advice = printable(f"Fetch {url} by other means and save it as {path}")
    try:
        content = _download(url)
    except (OSError, ValueError) as error:
        raise FileError(f"{dataset.filename}: cannot be downloaded ({_cause(error)}). {advice}") from error
    if not _is_intact(dataset, content):
        raise FileError(f"{dataset.filename}: the download does not have the SHA-256 {dataset.sha256}. {advice}")
    with writing(str(folder)):
        folder.mkdir(parents=True, exist_ok=True)
    with replacing(path) as file:
        file.write(content)
    return path


def _download(url: str) -> bytes:
    # pooch.retrieve would do all of `fetch`, but it writes to stderr through a logger that the whole process shares.
    import pooch

    content = io.BytesIO()
    pooch.HTTPDownloader(timeout=_TIMEOUT_SECONDS, chunk_size=1 << 16)(url, content, None)
    return content.getvalue()


def _is_intact(dataset: Dataset, content: bytes) -> bool:
    return hashlib.sha256(content).hexdigest() == dataset.sha256


def _cause(error: Exception) -> str:
    """In a few words. The errors of `requests` run to several lines."""
    if isinstance(error, ValueError):
        return "the address is not valid"
    status = getattr(getattr(error, "response", None), "status_code", None)
    return f"the server answered {status}" if status else "the connection failed"
