// Plain compressed rows, for set-up work that reads single entries.
#pragma once

#include <numeric>
#include <vector>

#include "linalg/vector.hpp"

namespace saddleslide {

// A borrowed CSR matrix with sorted columns and no duplicates.
template <class Position>
struct CsrView {
  Index rows;
  Index columns;
  const Position* starts;
  const Position* indices;
  const double* values;
};

struct Csr {
  static constexpr Index kMostEntries = std::numeric_limits<std::int32_t>::max();

  Index columns = 0;
  std::vector<std::int32_t> starts{0}, indices;
  std::vector<double> values;

  Index rows() const { return static_cast<Index>(starts.size()) - 1; }
  void reserve(Index entries) {
    indices.reserve(entries), values.reserve(entries);
    prefer_huge_pages(indices.data(), entries * sizeof(std::int32_t));
    prefer_huge_pages(values.data(), entries * sizeof(double));
  }
  CsrView<std::int32_t> view() const {
    return {rows(), columns, starts.data(), indices.data(), values.data()};
  }
};

inline Csr transposed(const CsrView<std::int32_t>& matrix) {
  Csr mirror;
  mirror.columns = matrix.rows;
  const Index entries = matrix.starts[matrix.rows];
  mirror.starts.assign(matrix.columns + 1, 0);
  for (Index at = 0; at < entries; ++at) ++mirror.starts[matrix.indices[at] + 1];
  std::partial_sum(mirror.starts.begin(), mirror.starts.end(), mirror.starts.begin());
  mirror.reserve(entries);
  mirror.indices.resize(entries);
  mirror.values.resize(entries);
  std::vector<std::int32_t> next(mirror.starts);
  for (Index i = 0; i < matrix.rows; ++i) {
    for (Index at = matrix.starts[i]; at < matrix.starts[i + 1]; ++at) {
      const std::int32_t to = next[matrix.indices[at]]++;
      mirror.indices[to] = static_cast<std::int32_t>(i);
      mirror.values[to] = matrix.values[at];
    }
  }
  return mirror;
}
inline Csr transposed(const Csr& matrix) { return transposed(matrix.view()); }

}  // namespace saddleslide
