// A fill-reducing order by approximate minimum degree (Amestoy, Davis and Duff, 1996).
#pragma once

#include <functional>
#include <optional>

#include "factor/graph.hpp"

namespace saddleslide {

struct Ordering {
  Rows order;  // order[k] is the k-th node to be eliminated.
  Index work;  // Visits to list entries.
};

// Called now and then with the work so far, a lower bound on the entries of the factor, and a
// forecast of its flops. Returns whether to go on.
using Progress = std::function<bool(Index work, double entries, double flops)>;

// Orders the first `count` nodes. The others are a halo: they count in the degrees, but stay.
// Empty if `progress`, which is optional, ends it.
std::optional<Ordering> minimum_degree(Graph graph, Row count, const Progress& progress);

}  // namespace saddleslide
