// The symbolic part of a sparse LDLᵀ factorisation: where the factor has entries, and its cost.
#pragma once

#include <optional>

#include "factor/graph.hpp"

namespace saddleslide {

// The widest panel. One strip of it stays in the first-level cache.
constexpr Row kMaxWidth = 96;

// What an analysis may spend before it gives up.
struct Budget {
  double work;     // Visits to list entries while ordering.
  double entries;  // Entries of the factor.
  // How many factorisations are expected. The more, the sooner a dearer ordering pays.
  double factorisations = 1;
  // The flops of a factor that is worth `work`, or zero if any is. One that promises to be cheaper
  // is given more work, and a dearer one less.
  double flops = 0;

  double work_for(double expected_flops) const;
};

// Adjacent columns of L that share their rows, stored as one dense column-major block.
struct Panel {
  Row first, width;
  Row height;  // Its own columns are its first `width` rows.
  Row parent;  // The next panel up the tree, or kNone. Its other rows lie in its ancestors.
  Index rows_at, values_at;
};

// `columns` rows of the panel `source`, from its row `from` on, are columns of a later panel.
struct Overlap {
  Row source, from, columns;
};

// An entry of the matrix, and its place among the values of the factor.
struct Placement {
  Index from, to;
};

// Rows and columns are numbered in the order of elimination. Each subtree of panels is contiguous.
// It serves any matrix that stores the same pattern in the same order.
struct Analysis {
  Rows order;  // order[k] is the k-th row of the matrix to be eliminated.
  std::vector<Panel> panels;
  Rows rows;  // Ascending within each panel.
  // Those of panel t run from …_at[t] to …_at[t + 1].
  std::vector<Overlap> overlaps;
  std::vector<Placement> placements;
  std::vector<Index> overlaps_at, placements_at;

  Index entries = 0;  // Stored, padding included.
  Index ordering_work = 0;
  double flops = 0;        // Of one factorisation.
  bool dissected = false;  // Whether nested dissection beat minimum degree.
  bool hurried = false;    // Whether it was worth a try that the budget did not allow.
};

// Empty once the budget is exceeded.
std::optional<Analysis> analyse(const Symmetric& matrix, const Budget& budget, Context& context);

}  // namespace saddleslide
