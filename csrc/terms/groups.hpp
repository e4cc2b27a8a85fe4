// A simple term that joins entries: one function on each of several disjoint groups.
#pragma once

#include <optional>
#include <vector>

#include "linalg/callback.hpp"
#include "linalg/space.hpp"
#include "terms/joint.hpp"

namespace saddleslide {

struct Interval {
  Coefficient low;
  Coefficient high;
};

// A group that one thread works on. Its operations mirror those of a Space.
struct SmallGroup {
  const Index* members;  // or null, for first, first + stride, ...
  Index first, stride, size;

  Index operator[](Index k) const { return members ? members[k] : first + k * stride; }
  template <class Body>
  void each(Body body) const {
    for (Index k = 0; k < size; ++k) body((*this)[k]);
  }
  template <class Body>
  auto sum(Body body) const {
    decltype(body(Index{})) total{};
    each([&](Index i) { total += body(i); });
    return total;
  }
  template <class Body>
  double maximum(Body body) const {
    double top = -kInfinity;
    each([&](Index i) { top = larger(top, body(i)); });
    return top;
  }
};

// A group that all threads and ranks work on.
struct WholeGroup {
  Context& context;
  const Space& space;
  Index first;

  template <class Body>
  void each(Body body) const {
    context.each_tile(space.tiles, [&](Range tile) { part(tile).each(body); });
  }
  template <class Body>
  auto sum(Body body) const {
    return space.sum(context, [=, first = first](Index i) { return body(first + i); });
  }
  template <class Body>
  double maximum(Body body) const {
    return space.maximum(context, [&](Index i) { return body(first + i); });
  }
  SmallGroup part(Range tile) const { return {nullptr, first + tile.begin, 1, tile.size()}; }
};

class Groups {
 public:
  // `range` as one group if `width` is zero, and else as the columns of its reshape(width, -1).
  Groups(Joint joint, Range range, Index width, Coefficient amount,
         std::optional<Callback> callback);
  // Group k is members[starts[k] .. starts[k + 1]).
  Groups(Joint joint, std::vector<Index> starts, std::vector<Index> members, Coefficient amount);

  Joint joint;
  Range range;
  Index width = 0;
  Coefficient amount;
  std::optional<Interval> caps;  // of a capped simplex, for each entry of the side
  Index rows = 0;                // of each matrix under a nuclear norm, which is stored by rows

  bool whole() const { return starts_.empty() && width == 0; }
  bool has_sum() const { return joint == Joint::kSimplex || joint == Joint::kCappedSimplex; }
  bool bounded() const { return joint == Joint::kBall || has_sum(); }
  // False if prox() takes a step for each entry. A norm's is quicker if they are equal.
  bool shares_steps() const {
    return joint == Joint::kBall ? !whole() : !has_sum() && joint != Joint::kNorm;
  }
  // What the prox costs, beyond a few passes.
  double work() const;
  Index count() const { return count_; }
  Index entries() const {
    return starts_.empty() ? range.size() : static_cast<Index>(members_.size());
  }
  SmallGroup operator[](Index k) const {
    if (starts_.empty()) return {nullptr, range.begin + k, count_, width ? width : range.size()};
    return {members_.data() + starts_[k], members_[starts_[k]], 0, starts_[k + 1] - starts_[k]};
  }

  // body(first entry, size, amount) for each group, where they are consecutive.
  template <class Body>
  void each_slice(Context& context, const Body& body) const {
    context.each_tile(tiles_, [&](Range tile) {
      for (Index k = tile.begin; k < tile.end; ++k)
        body((*this)[k].first, (*this)[k].size, amount[k]);
    });
  }
  // body(group, amount) for each group, and the sum over all ranks of the Sums that it returns.
  template <class Body>
  void each(Context& context, const Body& body) const {
    if (whole()) return body(WholeGroup{context, space_, range.begin}, amount[0]);
    context.each_tile(tiles_, [&](Range tile) {
      for (Index k = tile.begin; k < tile.end; ++k) body((*this)[k], amount[k]);
    });
  }
  template <class Body>
  auto sum(Context& context, const Body& body) const {
    if (whole()) return body(WholeGroup{context, space_, range.begin}, amount[0]);
    return context.sum(tiles_, [&](Range tile) {
      decltype(body(SmallGroup{}, 0.0)) total{};
      for (Index k = tile.begin; k < tile.end; ++k) total += body((*this)[k], amount[k]);
      return total;
    });
  }

  // The prox, in place. A user's function that treats each entry by itself may have several steps
  // too. `spare` is scratch of twice v's size.
  void prox(Context& context, const Coefficient& origin, const double* steps, double* v,
            double* spare) const;
  // The same for the columns `tile` of a reshape about zero, whose member k is at v[k · stride], as
  // is its step.
  void prox_columns(Range tile, Index stride, const double* steps, double* v) const;
  // The prox of bounded sets, with any steps, or with equal ones if they are null.
  void project(Context& context, const Coefficient& origin, const double* steps, double* v) const;
  // Scales each group whose entries are all positive, and projects the others.
  void scale_onto_simplex(Context& context, double* v) const;

  // Zero for a set, and for the user's function.
  double value(Context& context, const double* v) const;
  // Moves a direction to the nearest one along which the domain has no end.
  void keep_recession(Context& context, double* direction) const;
  // As SimpleTerms::support.
  Sums<2> support(Context& context, const Coefficient& origin, double* v) const;

 private:
  void project_simplices(Range tile, const double* steps, double* v) const;
  void prox_by_callback(Context& context, const double* steps, double* v, double* spare) const;

  Index count_;
  std::vector<Index> starts_, members_;
  std::optional<Callback> callback_;
  Space space_{0};  // of a whole group
  Tiling tiles_;    // of the groups, otherwise
};

}  // namespace saddleslide
