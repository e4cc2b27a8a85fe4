// How far the unknowns lie from their natural origin. Shifting x leaves the forces on it, its
// curvature and its distances to bounds as they are, but inflates |x|, |B||x| and the objective,
// against which errors are held.
//
// An entry's natural length is its distance to a bound or kink, or the move over which its
// curvature would cancel its force. A block's inflation is Σ |force| |z| over Σ |force| · length.
#pragma once

#include "judge/magnitudes.hpp"

namespace saddleslide {

// One block at the audited point, entry by entry.
struct Forces {
  const double* z;
  const double* gradient;     // of the smooth terms, if any
  const double* stiffness;    // |H||z| for the same
  const double* subgradient;  // of a joint simple term, if any
  const double* coupling;
  const double* coupling_size;  // |B||other|
};

struct Survey {
  double work = 0;       // Σ |force| |z|
  double data_work = 0;  // the part that the block's own gradient and slopes do
  double displaced = 0;  // Σ |force of a bound or kink| · its distance from zero
  // True if entries without curvature have only one bound, about as far from zero as they are. They
  // may then lie so far out along a face of solutions that no length shows a shift.
  bool has_remote_bounds = false;
  // The inflation by each kind of length, or zero if next to no entry has one.
  double by_bounds = 0, by_curvature = 0;
  // That of the other block: the products that meet at this block's bounds, over the slacks that
  // they leave.
  double by_slacks = 1;
  bool has_short_slacks = false;  // at a good share of those bounds
};

struct Inflation {
  // Where lengths vanish, as with the forces at a free minimum, nothing tells how far out z is.
  static constexpr double kMost = 1e7;

  Inflation(int s, const Pair<Survey>& surveys);

  double likely;
  bool possible;   // if the bounds or the slacks give any hint
  double evident;  // by bounds and slacks alone, since a large condition number mimics the rest
};

class Surveyor {
 public:
  Surveyor(Context& context, Model& model, Magnitudes& magnitudes)
      : context_(context), model_(model), magnitudes_(magnitudes) {}

  Survey survey(int s, const Forces& forces);

 private:
  struct Site;

  void probe_prox(Side& side, const Forces& forces);
  Site site(const Side& side, const Forces& forces, Index i) const;
  template <class Body>
  auto add_up(const Side& side, const Forces& forces, const Body& body);
  void measure_slacks(int s, const Forces& forces, double mean_work, Survey& survey);

  Context& context_;
  Model& model_;
  Magnitudes& magnitudes_;
  Pair<Vector> landings_;  // of a user's prox, from far below and far above z
};

}  // namespace saddleslide
