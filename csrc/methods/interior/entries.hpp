// The entries of an operator: a packed matrix's own, or a small black box's from one product each.
#pragma once

#include "linalg/operator.hpp"

namespace saddleslide {

// The products that entries_of() takes.
inline Index probes_for(const LinearMap& map) {
  const Operator& op = *map.forward;
  return op.has_entries() ? 0 : std::min(op.rows(), op.columns());
}

inline bool entries_are_at_hand(const LinearMap& map) {
  constexpr double kMostProbedEntries = 2.5e7;
  const Operator& op = *map.forward;
  return op.has_entries() ? op.unpacks()
                          : static_cast<double>(op.rows()) * static_cast<double>(op.columns()) <=
                                kMostProbedEntries;
}

// `transposed` tells which of the two it is.
inline Csr entries_of(Context& context, const LinearMap& map, bool& transposed) {
  transposed = false;
  if (map.forward->has_entries()) return map.forward->unpack(context);
  // An operator's image of a unit vector is a row of its transpose.
  transposed = map.forward->columns() <= map.forward->rows();
  Operator& op = transposed ? *map.forward : *map.adjoint;
  const Tiling tiles(op.rows());
  Vector unit(op.columns()), image(op.rows());
  Csr csr;
  csr.columns = op.rows();
  for (Index k = 0; k < op.columns(); ++k) {
    unit[k] = 1;
    multiply(context, op, tiles, unit, image);
    unit[k] = 0;
    for (Index i = 0; i < op.rows(); ++i) {
      if (image[i] == 0) continue;
      csr.indices.push_back(static_cast<std::int32_t>(i));
      csr.values.push_back(image[i]);
    }
    csr.starts.push_back(static_cast<std::int32_t>(csr.indices.size()));
    context.poll(op.work());
  }
  return csr;
}

}  // namespace saddleslide
