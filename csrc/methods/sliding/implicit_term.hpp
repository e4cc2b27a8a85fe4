// A user's gradient that treats each entry by itself, as that of an entropy or a logarithm does.
// Near the edge of its domain no step on a gradient is short enough. So the term joins the prox,
// which safeguarded secant steps find for all entries at once. For a lone process.
#pragma once

#include "terms/model.hpp"

namespace saddleslide {

class ImplicitTerm {
 public:
  // Null unless the side has such a term near `point`, and no simple term that joins entries.
  // Unless steps have `failed`, the term must be undefined or steep at zero.
  static std::unique_ptr<ImplicitTerm> find(Context& context, Side& side, const double* point,
                                            bool failed);

  // Its place among the side's terms.
  std::size_t index() const { return index_; }
  // The term's second derivatives near the last prox.
  const double* curvature() const { return curvature_; }
  // The same plus those of the side's visible terms, within the spread that suits a metric.
  Vector scales(Context& context, const Side& side) const;
  // True if the last prox wanted to cross an edge that it had all but reached.
  bool is_at_an_edge(Context& context, const Side& side) const;

  // Fill these before each call of prox().
  double* argument() { return argument_; }
  double* steps() { return steps_; }
  // argmin over u of the term + the simple terms + ½ Σ (u − argument)² / steps, to a small share of
  // its distance from `centre`. The gradient is finite there.
  const double* prox(Context& context, Side& side, const double* centre);

 private:
  ImplicitTerm(std::size_t index, Index size);

  // out may hold NaN or inf. False if it does.
  bool evaluate(Context& context, Side& side, const double* at, double* out) const;
  bool has_edge(Context& context, Side& side, const double* point);
  bool begin(Context& context, Side& side, const double* point);
  // Returns the squared lengths of the trial step and of the move from `centre`.
  Sums<2> propose(Context& context, const Side& side, const double* centre);
  // True if no slope of the trial is finite, and those entries that reached zero took the blame.
  bool fails_as_a_whole(Context& context, const Side& side);
  // Returns how many entries turned their trial down.
  double learn(Context& context, const Side& side);

  const std::size_t index_;
  double first_slope_ = 0;  // The largest at the start. It stands for what cancels in a slope.
  Vector argument_, steps_;
  Vector point_, slope_, curvature_;
  Pair<Vector> edges_;  // The nearest values below and above that lie outside the domain.
  Vector aim_;          // The minimum of the quadratic model.
  Vector trial_, trial_slope_;
};

}  // namespace saddleslide
