// Many quadratic programs of one shape, with the threads running across them.
#pragma once

#include "driver/monitor.hpp"

namespace saddleslide {

// One item for each program, or one for all, or with null data none.
template <class Entry>
struct Stacked {
  Entry* data = nullptr;
  Index stride = 0;
  Entry* operator[](Index k) const { return data + k * stride; }
};

// Canonical CSR matrices, one below the other.
struct StackedMatrices {
  Index rows, columns;
  Stacked<const Index> starts;
  const std::int32_t* indices;
  const double* values;
};

// The data has been checked, except for the convexity of P.
struct Batch {
  StackedMatrices P, A;
  Stacked<const double> q, l, u, lb, ub, x0, y0;
  Stacked<double> x, y, z, objective;
};

struct Ending {
  std::optional<Status> status;  // none if the solve threw
  std::string message;
};

// Solves the chosen programs as single calls would. `options.threads` is for all together, and only
// the calling thread runs `options.interrupt`.
std::vector<Ending> solve_batch(const Batch& batch, const std::vector<Index>& chosen,
                                const std::string& method, const Options& options);

}  // namespace saddleslide
