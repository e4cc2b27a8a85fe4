// What loops of small problems need: quick checks of their data, and batches.
#pragma once

#include "bindings/bind_linalg.hpp"
#include "driver/batch.hpp"

namespace saddleslide {
namespace {

using namespace py::literals;
using MatrixArrays = std::tuple<Positions<Index>, Positions<std::int32_t>, Array>;

// Copies with magnitudes from `infinite` on made so, and the first entry that then allows no finite
// value, or −1.
std::tuple<Array, Array, Index> clean_bounds(const Array& lower, const Array& upper,
                                             double infinite) {
  const Index size = lower.size();
  Array low = to_array(lower.data(), size), high = to_array(data_of(upper, size), size);
  double *a = low.mutable_data(), *b = high.mutable_data();
  Index fault = -1;
  for (Index i = size; i-- > 0;) {
    if (std::fabs(a[i]) >= infinite) a[i] *= kInfinity;
    if (std::fabs(b[i]) >= infinite) b[i] *= kInfinity;
    if (!(a[i] <= b[i] && a[i] < kInfinity && b[i] > -kInfinity)) fault = i;
  }
  return {low, high, fault};
}

using Integers = Positions<std::int32_t>;

// True for CSR arrays with rising indices within range, and finite values.
bool is_canonical(Index columns, const Integers& starts, const Integers& indices,
                  const Array& values) {
  const std::int32_t *start = starts.data(), *index = indices.data();
  const Index rows = starts.size() - 1;
  if (rows < 0 || start[0] != 0 || !std::is_sorted(start, start + rows + 1) ||
      start[rows] != indices.size() || start[rows] != values.size())
    return false;
  int faults = 0;
  for (Index i = 0; i < rows && !faults; ++i) {
    if (start[i] == start[i + 1]) continue;
    faults |= index[start[i]] < 0 || index[start[i + 1] - 1] >= columns;
    for (Index at = start[i] + 1; at < start[i + 1]; ++at) faults |= index[at] <= index[at - 1];
  }
  const auto zeros = [v = values.data()](Index at) { return Sums<1>{0 * v[at]}; };
  return !faults && sum_each(values.size(), zeros)[0] == 0;
}

// Of a canonical square matrix, to the bit. Row j's entries are met in their order.
bool is_symmetric(const Integers& starts, const Integers& indices, const Array& values) {
  const auto csr = view_of(starts.size() - 1, starts.size() - 1, starts, indices, values);
  std::vector<std::int32_t> next(csr.starts, csr.starts + csr.rows);
  for (Index i = 0; i < csr.rows; ++i) {
    for (Index at = next[i]; at < csr.starts[i + 1]; ++at) {
      const std::int32_t j = csr.indices[at], mirror = next[j]++;
      if (mirror >= csr.starts[j + 1] || csr.indices[mirror] != i ||
          csr.values[mirror] != csr.values[at])
        return false;
    }
  }
  return true;
}

// An array has one item of `size` entries, and `spare` more, or one item for each program.
template <class Entry>
Stacked<const Entry> stacked(const py::array_t<Entry, py::array::c_style>& array, Index count,
                             Index size, Index spare = 0) {
  if (array.size() == size + spare) return {array.data(), 0};
  if (array.size() != count * size + spare) throw py::value_error("an array has the wrong length");
  return {array.data(), size};
}

StackedMatrices stacked(const MatrixArrays& arrays, Index count, Index rows, Index columns) {
  const auto& [starts, indices, values] = arrays;
  const Stacked<const Index> by_program = stacked(starts, count, rows, 1);
  if (starts.data()[starts.size() - 1] > std::min(indices.size(), values.size()))
    throw py::value_error("a matrix has a broken indptr");
  return {rows, columns, by_program, indices.data(), values.data()};
}

// Fills the chosen rows of x, y, z and the objective. Returns each one's status, or −1, and
// message.
py::tuple solve_programs(const MatrixArrays& P, const MatrixArrays& A,
                         const std::array<std::optional<Array>, 7>& vectors,
                         std::array<Array, 4> outputs, const std::vector<Index>& chosen,
                         const std::string& method, double tol, double gap, Index max_iter,
                         double time_limit, double memory_limit, bool presolve, int threads) {
  const Index count = outputs[3].size(), n = outputs[0].shape(1), m = outputs[1].shape(1);
  if (std::any_of(chosen.begin(), chosen.end(), [&](Index k) { return k < 0 || k >= count; }))
    throw py::value_error("a chosen program is not in the batch");
  const auto in = [&](int k, Index size) {
    return vectors[k] ? stacked(*vectors[k], count, size) : Stacked<const double>();
  };
  const auto out = [&](int k, Index size) {
    return data_of(outputs[k], count * size), Stacked<double>{outputs[k].mutable_data(), size};
  };
  // clang-format off
  const Batch batch{stacked(P, count, n, n), stacked(A, count, m, n),
                    in(0, n), in(1, m), in(2, m), in(3, n), in(4, n), in(5, n), in(6, m),
                    out(0, n), out(1, m), out(2, n), out(3, 1)};
  // clang-format on
  const Options options{tol,      gap, max_iter, time_limit,    memory_limit,
                        presolve, {},  threads,  check_signals, {}};
  std::vector<Ending> endings;
  {
    const Unlock unlock;
    endings = solve_batch(batch, chosen, method, options);
  }
  py::list statuses, messages;
  for (const Ending& ending : endings) {
    statuses.append(ending.status ? static_cast<int>(*ending.status) : -1);
    messages.append(ending.message);
  }
  return py::make_tuple(statuses, messages);
}

}  // namespace

void bind_programs(py::module_& module) {
  module.def("clean_bounds", &clean_bounds);
  module.def("is_canonical", &is_canonical);
  module.def("is_symmetric", &is_symmetric);
  module.def("solve_programs", &solve_programs);
}

}  // namespace saddleslide
