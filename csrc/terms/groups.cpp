#include "terms/groups.hpp"

#include <cstring>
#include <numeric>

#include "linalg/lapack.hpp"

namespace saddleslide {
namespace {

template <class Group>
double length_of(const Group& group, const double* v) {
  return std::sqrt(group.sum([=](Index i) { return Sums<1>{square(v[i])}; })[0]);
}

// u = max(v − θ steps, 0), or with equal steps if they are null. Michelot's method: the θ that
// makes the entries above it sum to `total` only rises. It is measured from a lower bound, to keep
// its digits.
template <class Group>
void project_on_simplex(const Group& group, double total, const double* steps, double* v) {
  const auto step = [=](Index i) { return steps ? steps[i] : 1; };
  const double least = group.maximum([=](Index i) { return (v[i] - total) / step(i); });
  group.each([=](Index i) { v[i] = v[i] / step(i) - least; });
  double threshold = 0;
  for (double previous = kInfinity;;) {
    const auto [sum, weight, count] = group.sum([=](Index i) {
      const double above = v[i] >= threshold ? 1.0 : 0.0;
      return Sums<3>{above * step(i) * larger(v[i], threshold), above * step(i), above};
    });
    if (!(count > 0 && count < previous)) break;
    threshold = (sum - total) / weight;
    previous = count;
  }
  group.each([=](Index i) { v[i] = step(i) * larger(v[i] - threshold, 0); });
}

// The same for kLanes groups of one size side by side, where member j of group k is at
// v[j · kLanes + k]. The steps are in the same layout.
constexpr Index kLanes = 16, kMostMembers = 32;
void project_on_simplices(Index size, const double* totals, const double* steps, double* v) {
  vectorized([=](auto) {
    const auto each_lane = [](auto body) {
      SADDLESLIDE_LANE_LOOP
      for (Index k = 0; k < kLanes; ++k) body(k);
    };
    const auto each_member = [&](auto body) {
      for (Index j = 0; j < size; ++j) each_lane([&](Index k) { body(j * kLanes + k, k); });
    };
    double least[kLanes], threshold[kLanes] = {}, previous[kLanes];
    each_lane([&](Index k) { least[k] = -kInfinity, previous[k] = kInfinity; });
    each_member([&](Index i, Index k) {
      const double inverse = 1 / steps[i];
      least[k] = larger(least[k], (v[i] - totals[k]) * inverse), v[i] *= inverse;
    });
    each_member([&](Index i, Index k) { v[i] -= least[k]; });
    for (double moved = 1; moved > 0;) {
      double sum[kLanes] = {}, weight[kLanes] = {}, count[kLanes] = {}, moves[kLanes];
      each_member([&](Index i, Index k) {
        const double above = v[i] >= threshold[k] ? 1.0 : 0.0;
        sum[k] += above * steps[i] * larger(v[i], threshold[k]);
        weight[k] += above * steps[i], count[k] += above;
      });
      each_lane([&](Index k) {
        const bool goes_on = (count[k] > 0) & (count[k] < previous[k]);
        threshold[k] = goes_on ? (sum[k] - totals[k]) / weight[k] : threshold[k];
        previous[k] = goes_on ? count[k] : 0, moves[k] = goes_on ? 1.0 : 0.0;
      });
      moved = std::accumulate(moves, moves + kLanes, 0.0);
    }
    each_member([&](Index i, Index k) { v[i] = steps[i] * larger(v[i] - threshold[k], 0); });
  });
}

// The least λ ≥ 0 for which u = offset / (1 + λ step) lies within the radius, by Newton's method on
// 1 / ‖u‖ = 1 / radius. That function is concave, so λ only rises; and linear for equal steps.
template <class Group, class Offset, class Step>
double ball_multiplier(const Group& group, double radius, Offset offset, Step step,
                       bool equal_steps) {
  constexpr int kMostNewtonSteps = 100;
  double multiplier = 0;
  for (int count = 0; count < (equal_steps ? 1 : kMostNewtonSteps) && multiplier < kInfinity;
       ++count) {
    const auto [squared, fall] = group.sum([&, multiplier](Index i) {
      const double share = 1 / (1 + multiplier * step(i)), part = square(share * offset(i));
      return Sums<2>{part, part * share * step(i)};
    });
    const double excess = std::sqrt(squared) / radius - 1;
    if (!(excess > 4 * kEpsilon)) break;
    multiplier += excess * (squared / fall);
  }
  return multiplier;
}

// With equal steps if they are null.
template <class Group>
void project_on_ball(const Group& group, double radius, const Coefficient& origin,
                     const double* steps, double* v) {
  const auto offset = [&](Index i) { return v[i] - origin[i]; };
  const auto step = [=](Index i) { return steps ? steps[i] : 1; };
  const double multiplier = ball_multiplier(group, radius, offset, step, !steps);
  if (multiplier != 0)
    group.each([&](Index i) { v[i] = origin[i] + offset(i) / (1 + multiplier * step(i)); });
}

// The prox of weight · ‖v‖ takes away steps times the point of that ball nearest to v / steps.
template <class Group>
void shrink_by_norm(const Group& group, double weight, const double* steps, double* v) {
  const double step = group.maximum([=](Index i) { return steps[i]; });
  if (!(-group.maximum([=](Index i) { return -steps[i]; }) < step)) {
    const double length = length_of(group, v), cut = weight * step;
    return group.each(
        [=, factor = length > cut ? 1 - cut / length : 0](Index i) { v[i] *= factor; });
  }
  const double multiplier = ball_multiplier(
      group, weight, [=](Index i) { return v[i] / steps[i]; },
      [=](Index i) { return 1 / steps[i]; }, false);
  group.each([=](Index i) { v[i] /= 1 + steps[i] / multiplier; });
}

// The θ at which total(θ), which is piecewise linear and falls, is zero. It also returns its
// slope's magnitude. Newton's method ends on the right piece, and bisection keeps it in the range.
template <class Total>
double find_level(const Total& total, double low, double high) {
  constexpr int kMostSteps = 200;
  double level = low / 2 + high / 2;
  for (int step = 0; step < kMostSteps; ++step) {
    const auto [excess, slope, size] = total(level);
    if (!(std::fabs(excess) > 4 * kEpsilon * size)) break;
    (excess > 0 ? low : high) = level;
    const double newton = level + excess / slope;
    level = newton > low && newton < high ? newton : low / 2 + high / 2;
    if (level <= low || level >= high) break;
  }
  return level;
}

// u = v − θ steps within the caps, or with equal steps if they are null.
template <class Group>
void project_on_capped_simplex(const Group& group, double total, const Interval& caps,
                               const double* steps, double* v) {
  const auto step = [=](Index i) { return steps ? steps[i] : 1; };
  const auto moved = [&](Index i, double level) {
    return clamped(v[i] - level * step(i), caps.low[i], caps.high[i]);
  };
  const auto excess = [&](double level) {
    Sums<3> sums = group.sum([&, level](Index i) {
      const double u = moved(i, level);
      return Sums<3>{u, u > caps.low[i] && u < caps.high[i] ? step(i) : 0, u};
    });
    return sums[0] -= total, sums;
  };
  // The second pass removes the rounding of a v that is far larger than u.
  for (int pass = 0; pass < 2; ++pass) {
    const double level =
        find_level(excess, -group.maximum([&](Index i) { return (caps.high[i] - v[i]) / step(i); }),
                   group.maximum([&](Index i) { return (v[i] - caps.low[i]) / step(i); }));
    group.each([&](Index i) { v[i] = pass ? moved(i, level) : v[i] - level * step(i); });
  }
}

// max <v, u> over a capped simplex is the least of  θ total + Σ max over the caps of (v − θ) u.
template <class Group>
double support_of_capped_simplex(const Group& group, double total, const Interval& caps,
                                 const double* v) {
  const auto end = [&](Index i, double level) { return v[i] > level ? caps.high[i] : caps.low[i]; };
  const double level = find_level(
      [&](double at) {
        return Sums<3>{group.sum([&, at](Index i) { return Sums<1>{end(i, at)}; })[0] - total};
      },
      -group.maximum([=](Index i) { return -v[i]; }), group.maximum([=](Index i) { return v[i]; }));
  return level * total +
         group.sum([&](Index i) { return Sums<1>{(v[i] - level) * end(i, level)}; })[0];
}

// The transpose of the matrix that v holds by rows.
Matrix matrix_of(const double* v, Index size, Index rows) {
  Matrix matrix(size / rows, rows);
  std::copy_n(v, size, matrix.values.begin());
  return matrix;
}

void shrink_singular_values(double cut, Index size, Index rows, double* v) {
  Matrix matrix = matrix_of(v, size, rows), left, right;
  const std::vector<double> values = singular_values(matrix, &left, &right);
  for (Index j = 0; j < left.columns; ++j) left.scale_column(j, larger(values[j] - cut, 0));
  std::copy_n(product(left, right).values.begin(), size, v);
}

// min(1, radius / √squared), by four Newton steps from a guess made of the bits: good to rounding,
// and several times faster than a root and a division.
double ball_factor(double squared, double radius) {
  std::uint64_t bits;
  std::memcpy(&bits, &squared, sizeof bits);
  bits = 0x5fe6eb50c7b537a9 - (bits >> 1);
  double root;
  std::memcpy(&root, &bits, sizeof root);
  for (int step = 0; step < 4; ++step) root *= 1.5 - 0.5 * squared * root * root;
  return squared > radius * radius ? radius * root : 1;
}

}  // namespace

Groups::Groups(Joint joint, Range range, Index width, Coefficient amount,
               std::optional<Callback> callback)
    : joint(joint),
      range(range),
      width(width),
      amount(std::move(amount)),
      count_(width ? range.size() / width : 1),
      callback_(std::move(callback)),
      space_(width ? 0 : range.size()),
      tiles_(width ? count_ : 0) {}

Groups::Groups(Joint joint, std::vector<Index> starts, std::vector<Index> members,
               Coefficient amount)
    : joint(joint),
      amount(std::move(amount)),
      count_(static_cast<Index>(starts.size()) - 1),
      starts_(std::move(starts)),
      members_(std::move(members)),
      tiles_(count_) {}

// In nanoseconds, as measured.
double Groups::work() const {
  constexpr double kPerRoot = 400, kPerCall = 2000;
  if (is_cone(joint) && joint > Joint::kRotatedCone && joint != Joint::kSemidefiniteCone)
    return kPerRoot * static_cast<double>(count_);
  if (joint != Joint::kSemidefiniteCone && joint != Joint::kNuclearNorm) return 0;
  double total = 0;
  for (Index k = 0; k < count_; ++k) {
    const Index size = (*this)[k].size;
    const auto rank =
        static_cast<double>(rows ? std::min(rows, size / rows) : order_of_packed(size));
    total += kPerCall + static_cast<double>(size) * (0.5 * rank + 120);
  }
  return total;
}

void Groups::prox_columns(Range tile, Index stride, const double* steps, double* v) const {
  const Index count = tile.size();
  const double* a = amount.on(tile);
  if (joint == Joint::kBall && width == 2) {
    return saddleslide::each(count, [=, w = v + stride](Index i) {
      const double factor = ball_factor(square(v[i]) + square(w[i]), a[i]);
      v[i] *= factor;
      w[i] *= factor;
    });
  }
  bool even = true;
  for (Index k = 1; joint == Joint::kNorm && k < width; ++k)
    even &= std::memcmp(steps, steps + k * stride, count * sizeof(double)) == 0;
  for (Index i = 0; !even && i < count; ++i)
    shrink_by_norm(SmallGroup{nullptr, i, stride, width}, a[i], steps, v);
  if (!even) return;
  TileBuffer buffer;
  double* factor = buffer;
  std::fill_n(factor, count, 0.0);
  for (Index k = 0; k < width; ++k)
    saddleslide::each(count, [=, w = v + k * stride](Index i) { factor[i] += square(w[i]); });
  if (joint == Joint::kBall) {
    saddleslide::each(count, [=](Index i) { factor[i] = ball_factor(factor[i], a[i]); });
  } else {
    saddleslide::each(count,
                      [=](Index i) { factor[i] = 1 - ball_factor(factor[i], steps[i] * a[i]); });
  }
  for (Index k = 0; k < width; ++k)
    saddleslide::each(count, [=, w = v + k * stride](Index i) { w[i] *= factor[i]; });
}

// One call for each distinct step, from the shortest up.
void Groups::prox_by_callback(Context& context, const double* all_steps, double* v,
                              double* spare) const {
  const Index size = range.size();
  const double* steps = all_steps + range.begin;
  const auto call = [&](double step, double* out) {
    (*callback_)(context, spare, size, out, size, amount[0] * step);
  };
  space_.copy(context, v, spare);
  if (std::none_of(steps, steps + size, [=](double step) { return std::fabs(step - *steps) > 0; }))
    return call(size ? steps[0] : 1, v);
  double* image = spare + size;
  for (double step = 0;;) {
    double next = kInfinity;
    for (Index i = 0; i < size; ++i) next = steps[i] > step ? smaller(next, steps[i]) : next;
    if ((step = next) == kInfinity) return;
    call(step, image);
    space_.each(context, [=](Index i) { v[i] = steps[i] == step ? image[i] : v[i]; });
  }
}

void Groups::prox(Context& context, const Coefficient& origin, const double* steps, double* v,
                  double* spare) const {
  if (joint == Joint::kCallback) return prox_by_callback(context, steps, v + range.begin, spare);
  if (width) {
    return context.each_tile(tiles_, [&](Range tile) {
      const Index first = range.begin + tile.begin;
      prox_columns(tile, count_, steps ? steps + first : nullptr, v + first);
    });
  }
  if (bounded()) return project(context, origin, shares_steps() ? nullptr : steps, v);
  if (is_cone(joint)) return keep_recession(context, v);
  if (joint == Joint::kNuclearNorm) {
    return each_slice(context, [&](Index first, Index size, double a) {
      shrink_singular_values(a * steps[first], size, rows, v + first);
    });
  }
  each(context, [&](const auto& group, double a) { shrink_by_norm(group, a, steps, v); });
}

void Groups::project(Context& context, const Coefficient& origin, const double* steps,
                     double* v) const {
  if (joint == Joint::kSimplex && !whole())
    return context.each_tile(tiles_, [&](Range tile) { project_simplices(tile, steps, v); });
  each(context, [&](const auto& group, double a) {
    if (joint == Joint::kBall) return project_on_ball(group, a, origin, steps, v);
    caps ? project_on_capped_simplex(group, a, *caps, steps, v)
         : project_on_simplex(group, a, steps, v);
  });
}

void Groups::project_simplices(Range tile, const double* steps, double* v) const {
  for (Index first = tile.begin; first < tile.end;) {
    const Index size = (*this)[first].size;
    Index run = 1;
    while (run < kLanes && first + run < tile.end && (*this)[first + run].size == size) ++run;
    if (run < kLanes || size > kMostMembers) {
      for (; run > 0; --run, ++first) project_on_simplex((*this)[first], amount[first], steps, v);
      continue;
    }
    alignas(64) double values[kMostMembers * kLanes], lengths[kMostMembers * kLanes];
    const auto each_entry = [&](auto body) {
      for (Index k = 0; k < kLanes; ++k) {
        Index at = k;
        (*this)[first + k].each([&](Index i) { body(at, i), at += kLanes; });
      }
    };
    each_entry([&](Index at, Index i) { values[at] = v[i], lengths[at] = steps ? steps[i] : 1; });
    project_on_simplices(size, amount.on({first, first + kLanes}), lengths, values);
    each_entry([&](Index at, Index i) { v[i] = values[at]; });
    first += kLanes;
  }
}

void Groups::scale_onto_simplex(Context& context, double* v) const {
  each(context, [=](const auto& group, double total) {
    const auto [sum, others] =
        group.sum([=](Index i) { return Sums<2>{v[i], v[i] > 0 ? 0.0 : 1.0}; });
    if (others > 0) return project_on_simplex(group, total, nullptr, v);
    group.each([=, sum = sum](Index i) { v[i] = v[i] / sum * total; });
  });
}

double Groups::value(Context& context, const double* v) const {
  if (joint == Joint::kNuclearNorm) {
    double total = 0;
    for (Index k = 0; k < count_; ++k) {
      Matrix matrix = matrix_of(v + (*this)[k].first, (*this)[k].size, rows);
      const std::vector<double> values = singular_values(matrix);
      total += amount[k] * std::accumulate(values.begin(), values.end(), 0.0);
    }
    return context.sum_over_ranks(total);
  }
  if (joint != Joint::kNorm) return 0;
  return sum(context,
             [=](const auto& group, double a) { return Sums<1>{a * length_of(group, v)}; })[0];
}

void Groups::keep_recession(Context& context, double* direction) const {
  if (is_cone(joint)) {
    return each_slice(context, [&](Index first, Index size, double a) {
      project_on_cone(joint, a, size, direction + first);
    });
  }
  if (joint == Joint::kNorm || joint == Joint::kNuclearNorm) return;
  each(context, [&](const auto& group, double) { group.each([=](Index i) { direction[i] = 0; }); });
}

Sums<2> Groups::support(Context& context, const Coefficient& origin, double* v) const {
  if (is_cone(joint)) keep_recession(context, v);  // What is dropped is in the polar cone.
  if (!bounded()) return {};
  return sum(context, [&](const auto& group, double a) {
    const double reach = a * length_of(group, v);
    Sums<2> total{reach, reach};
    if (caps) {
      total[0] = support_of_capped_simplex(group, a, *caps, v);
    } else if (joint == Joint::kSimplex) {
      total[0] = a * group.maximum([=](Index i) { return v[i]; });
    } else if (!origin.is(0)) {
      total += group.sum(
          [&](Index i) { return Sums<2>{origin[i] * v[i], std::fabs(origin[i] * v[i])}; });
    }
    group.each([=](Index i) { v[i] = 0; });
    return total;
  });
}

}  // namespace saddleslide
