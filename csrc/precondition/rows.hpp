// Sparse matrices built row by row, on threads, with the same bits for any number of them.
#pragma once

#include <utility>

#include "linalg/context.hpp"
#include "linalg/csr.hpp"

namespace saddleslide {

using Labels = std::vector<std::int32_t>;

// visit(column, value) for each entry of a row.
template <class Visit>
void each_entry(const Csr& matrix, Index row, Visit visit) {
  const std::int32_t* indices = matrix.indices.data();
  const double* values = matrix.values.data();
  for (Index at = matrix.starts[row], end = matrix.starts[row + 1]; at < end; ++at) {
    visit(indices[at], values[at]);
  }
}

inline double entries_of(const Csr& matrix) { return matrix.starts.back(); }

// Sums the entries of one row.
class RowSum {
 public:
  explicit RowSum(Index columns) : sums_(columns), listed_(columns), list_(columns + 1) {}

  void add(std::int32_t column, double value) { add_entries(&column, &value, 1, 1); }
  void add_row(const Csr& matrix, Index row, double factor) {
    const Index at = matrix.starts[row];
    add_entries(matrix.indices.data() + at, matrix.values.data() + at, matrix.starts[row + 1] - at,
                factor);
  }
  // Appends the row to `matrix`, and starts another. Returns the work that it took.
  double flush(bool sorted, Csr& matrix);

 private:
  void add_entries(const std::int32_t* columns, const double* values, Index entries,
                   double factor) {
    Index count = count_;
    for (Index k = 0; k < entries; ++k) {
      const std::int32_t column = list_[count] = columns[k];
      count += 1 - std::exchange(listed_[column], 1);
      sums_[column] += factor * values[k];
    }
    count_ = count, additions_ += entries;
  }

  std::vector<double> sums_, values_;
  Labels listed_, list_;
  Index count_ = 0, additions_ = 0;
};

enum class Order { kSorted, kAny };

// The matrix whose row i is what fill(i, sum) adds up. Across ranks it polls exactly once.
Csr build_rows(Context& context, Index rows, Index columns, Order order,
               const std::function<void(Index, RowSum&)>& fill);

Csr product(Context& context, const Csr& left, const Csr& right, Order order = Order::kSorted);
// Row k has a one for each i with labels[i] = k. Negative labels are left out.
Csr members_of(const Labels& labels, Index count);

}  // namespace saddleslide
