// f or g:  Σ smooth terms + ½ Σ diagonal·v² + <linear, v> + simple terms.
#pragma once

#include <vector>

#include "terms/simple.hpp"
#include "terms/smooth.hpp"

namespace saddleslide {

// ½ weight ‖v − centre‖² + constant is part of the side's diagonal and linear terms. Known apart,
// it gives their value without cancellation, and with the constant that they leave out.
struct Squares {
  Coefficient weight;
  Coefficient centre;
  double constant = 0;
  std::optional<Coefficient> tilt;  // the rest of the linear term, unless that is all of it
};

class Side {
 public:
  Side(std::string name, Space space, std::vector<std::shared_ptr<SmoothTerm>> terms,
       Coefficient diagonal, Coefficient linear, SimpleTerms simple, Squares squares = Squares());

  const std::string name;
  const Space space;
  const std::vector<std::shared_ptr<SmoothTerm>> terms;
  const Coefficient diagonal;
  const Coefficient linear;
  const SimpleTerms simple;
  const Squares squares;

  // Gradients and Hessian products so far. An affine side needs none.
  Index calls = 0;

  Index size() const { return space.size; }
  bool quadratic() const;
  bool has_curvature() const;
  bool has_value() const;
  // True if a smooth term lacks a formula or a value.
  bool opaque() const;
  // The cost of one gradient on this rank.
  double work() const { return work_; }
  // The operators that terms_on() multiplies by.
  std::vector<const Operator*> operators() const;

  // Counts one call. Then terms_on() gives the smooth terms' image of x, tile by tile.
  // The term at the place `left_out` takes no part.
  static constexpr std::size_t kNoTerm = SIZE_MAX;
  void prepare(Context& context, const double* x, Image image, std::size_t left_out = kNoTerm);
  void terms_on(Range tile, const double* x, double* out, std::size_t left_out = kNoTerm) const;
  // Both of these for the whole vector.
  void apply_terms(Context& context, const double* x, Image image, double* out,
                   std::size_t left_out = kNoTerm);
  // The gradient of all but the simple terms.
  void gradient(Context& context, const double* x, double* out);

  // The diagonal of the Hessian `at` a point, or of its bound. False if a term is a black box.
  bool curvature_diagonal(Context& context, double* out, const double* at = nullptr) const;

  // v ← argmin_u h(u) + ½ weight Σ metric (u − v)², for the simple terms h.
  void prox(Context& context, const Coefficient& metric, double weight, double* v);

  // True if a user's prox takes several steps in this metric.
  bool splits_prox(const Coefficient& metric) const;

  // Moves v to the nearest point of the simple terms' domain: a prox with a vanishing step.
  void project(Context& context, double* v);

  // Tiles for prox_pass(), where `propose` multiplies by `op`.
  Tiling prox_tiles(const Operator* op) const;

  // A prox fused with the work before and after it: one pass if the simple terms allow, else two.
  //   propose(tile, v, steps, note)  fills the prox's argument and steps. `note` is for accept().
  //   accept(tile, u, note)          takes the prox's value, and returns void or Sums to total.
  // The steps may be left out unless simple.needs_steps().
  template <class Propose, class Accept>
  auto prox_pass(Context& context, const Tiling& tiles, const Propose& propose,
                 const Accept& accept) {
    using Total = decltype(accept(Range{}, nullptr, nullptr));
    const auto shrink = [&](Range tile, double* v, double* steps, double* note) {
      propose(tile, v, steps, note);
      simple.shrink(tile, steps, v);
    };
    const auto run = [&](const auto& body) {
      if constexpr (std::is_void_v<Total>) {
        context.each_tile(tiles, body);
      } else {
        return context.sum(tiles, body);
      }
    };
    if (!fused_) {
      context.each_tile(tiles, [&](Range t) {
        TileBuffer steps;
        shrink(t, whole_ + t.begin, steps_.size() ? steps_ + t.begin : steps, notes_ + t.begin);
      });
      join(context, whole_);
      return run([&](Range t) { return accept(t, whole_ + t.begin, notes_ + t.begin); });
    }
    return run([&](Range tile) {
      alignas(64) double values[kMostSegments * kTile], notes[kMostSegments * kTile], steps[kTile];
      const Groups* groups = groups_at(tile.begin);
      const Index segments = groups ? groups->width : 1, stride = groups ? groups->count() : 0;
      for (Index s = 0; s < segments; ++s)
        shrink(tile.shifted(s * stride), values + s * kTile, steps, notes + s * kTile);
      if (groups) groups->prox_columns(tile.shifted(-groups->range.begin), kTile, steps, values);
      const auto finish = [&](Index s) {
        return accept(tile.shifted(s * stride), values + s * kTile, notes + s * kTile);
      };
      if constexpr (std::is_void_v<Total>) {
        for (Index s = 0; s < segments; ++s) finish(s);
      } else {
        Total total{};
        for (Index s = 0; s < segments; ++s) total += finish(s);
        return total;
      }
    });
  }

 private:
  // Larger groups, and those that are not the columns of a reshape, get a pass of their own.
  static constexpr int kMostSegments = 4;

  const Groups* groups_at(Index i) const {
    for (const Groups& groups : simple.joints()) {
      if (groups.range.begin <= i && i < groups.range.end) return &groups;
    }
    return nullptr;
  }
  void join(Context& context, double* v);

  bool fused_ = true;
  double work_;
  Tiling term_tiles_;
  Vector whole_, notes_, steps_, spare_;
};

}  // namespace saddleslide
