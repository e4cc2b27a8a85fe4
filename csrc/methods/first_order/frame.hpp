// What the kinds of step share: the metrics and weights that set their lengths, what they cost,
// each block's half step, and the point at which the epoch began.
#pragma once

#include "driver/monitor.hpp"
#include "methods/first_order/half_step.hpp"
#include "methods/first_order/restart.hpp"
#include "methods/first_order/sliding/check_schedule.hpp"
#include "methods/first_order/sliding/coupling_metric.hpp"
#include "methods/first_order/temporary_weight.hpp"
#include "methods/first_order/weights.hpp"

namespace saddleslide {

struct Candidate {
  PointView point;
  Verdict verdict;
};

struct Frame {
  Frame(Context& context, Model& model, Monitor& monitor);
  Frame(const Frame&) = delete;

  GradientSchedule* gradients(int s) {
    return blocks[s].gradients ? &*blocks[s].gradients : nullptr;
  }
  Pair<bool> smooth_terms() const {
    return {blocks[0].gradients.has_value(), blocks[1].gradients.has_value()};
  }
  // L and μ of side s in its metric, which are zero without smooth terms.
  double smoothness(int s) const {
    return blocks[s].gradients ? blocks[s].gradients->curvature.smoothness() : 0;
  }
  double convexity(int s) const {
    return blocks[s].gradients ? blocks[s].gradients->curvature.convexity() : 0;
  }
  bool is_local(int s) const {
    return blocks[s].gradients && blocks[s].gradients->curvature.local();
  }
  bool is_surprised(int s) const {
    return blocks[s].gradients && blocks[s].gradients->curvature.surprised();
  }
  // y's distances, and so ω, are smaller in the factor's metric, by between one and its gain.
  double factor_shrinkage() const { return blocks[1].factor ? std::sqrt(factor.gain()) : 1; }

  void choose_weights();
  // Moves ω towards the ratio of the distances from the start to z.
  void adapt_weights(PointView z, const Weights::Rule& rule);
  // Takes up or drops a temporary weight if that is due, and then moves the start to this check.
  bool change_weight(const Candidate& checked, double imbalance);
  // Lets y step in the factor's metric once the work so far, and `extra`, would pay for it.
  // Returns true when it begins to.
  bool consider_factor(double extra);
  // Both blocks' half steps. `keep` makes current() valid.
  void step(bool keep);
  Tally tally() const;
  PointView current() const { return {blocks[0].current(), blocks[1].current()}; }

  Geometry geometry() const;
  // A point where a callback is not finite gets the worst verdict.
  Candidate measure(PointView z);
  void measure_start();
  // Puts y's residual into the metric that y steps in.
  Verdict reweighed(PointView z, Verdict verdict);
  // The residual's norm in the inverse of the weighted metrics.
  double merit(const Verdict& verdict) const;

  Context& context;
  Model& model;
  Monitor& monitor;

  Pair<Coefficient> metric{Coefficient(1), Coefficient(1)};
  double norm = 0;    // ‖B‖ in the metric
  double margin = 1;  // by which the steps stay within the bound of stability
  CouplingMetric coupling_metric;
  FactorMetric factor;
  Weights weights;
  TemporaryWeight temporary;
  Prices prices;
  double product_price = 0;  // of a step without the factor
  double credit = 0;         // the work since B last changed

  Pair<HalfStep> blocks;
  RestartRule restarts;
  Point start, scratch;
  Verdict start_verdict;
  double steps = 0;  // of this epoch
};

}  // namespace saddleslide
