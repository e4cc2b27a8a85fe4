// A sparse matrix as an Operator.
#pragma once

#include "linalg/sparse_format.hpp"

namespace saddleslide {

class SparseMatrix : public Operator {
 public:
  using Operator::Operator;
  // The storage that one product reads.
  virtual std::size_t bytes() const = 0;
};

// Copies `csr` into panels, with the narrowest indices that fit and have `least_index_bits`.
// Throws std::invalid_argument unless its rows are sorted and within range.
template <class Position>
std::shared_ptr<SparseMatrix> make_sparse_matrix(const CsrView<Position>& csr,
                                                 const Workers& workers, int least_index_bits = 16);

// A matrix and its transpose, each in the format that suits it. Throws as the above does. One that
// is known to be `symmetric` is stored once.
LinearMap make_linear_map(const CsrView<std::int32_t>& csr, const Workers& workers,
                          bool symmetric = false);

}  // namespace saddleslide
