// Plain compressed rows, for set-up work that reads single entries.
#pragma once

#include <numeric>
#include <vector>

#include "linalg/workers.hpp"

namespace saddleslide {

// Room on huge pages, which makes scattered access to a long list quicker.
template <class T>
void reserve_huge(std::vector<T>& list, Index size) {
  list.reserve(size);
  prefer_huge_pages(list.data(), size * sizeof(T));
}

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
  void reserve(Index entries) { reserve_huge(indices, entries), reserve_huge(values, entries); }
  // Of an empty matrix. Zeroing the memory takes long enough to need polls.
  void resize(const Workers& workers, Index entries);
  CsrView<std::int32_t> view() const {
    return {rows(), columns, starts.data(), indices.data(), values.data()};
  }
};

// Consecutive rows with about kPartEntries entries each, as parts for Workers.
constexpr Index kPartEntries = 1 << 18;
std::vector<Range> cut_into_parts(Index rows, const std::function<Index(Index)>& entries_of);

Csr transposed(const CsrView<std::int32_t>& matrix, const Workers& workers = {});
inline Csr transposed(const Csr& matrix, const Workers& workers = {}) {
  return transposed(matrix.view(), workers);
}

}  // namespace saddleslide
