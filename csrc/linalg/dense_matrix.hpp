// A matrix with few zeros, stored without indices.
#pragma once

#include "linalg/operator.hpp"

namespace saddleslide {

// True if a matrix of this shape and so many entries is better stored in full.
bool is_dense(Index rows, Index columns, Index entries);

// Copies of `csr` and of its transpose. Its rows must be sorted and within range.
LinearMap make_dense_map(const CsrView<std::int32_t>& csr, int threads, bool symmetric);

}  // namespace saddleslide
