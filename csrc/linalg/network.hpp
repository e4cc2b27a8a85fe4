// How a rank reaches the others. A lone process has none of these, and every call is collective.
#pragma once

#include <functional>
#include <vector>

#include "linalg/vector.hpp"

namespace saddleslide {

// Copy v[sent[k]] to outbox[k] and call run(): then `inbox` has the entries that were wanted.
struct Exchange {
  std::vector<Index> sent;
  double* outbox;
  const double* inbox;
  std::function<void()> run;  // Owns the boxes.
};

struct Network {
  // Replaces `values` by their sum, or their maximum, over all ranks.
  std::function<void(double* values, std::size_t count, bool maximum)> reduce;
  // For a vector of which this rank holds `size` entries: the global number of its first, and a way
  // to fetch those `wanted`, whose numbers rise.
  std::function<Index(Index size)> first_of;
  std::function<Exchange(Index size, const std::vector<Index>& wanted)> connect;
};

}  // namespace saddleslide
