"""Matrices of counts in their own formats, and the files that label them."""

from ._arrays import is_numpy, read_numpy
from ._cells import read_anndata, read_biom_json, read_hdf5
from ._matlab import read_matlab
from ._pairs import pairs_format, read_bags, read_ldac, read_svmlight
from ._sidecars import label_matrix
from ._triples import is_matrix_market, is_uci, read_matrix_market, read_uci
