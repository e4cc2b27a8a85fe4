#include "methods/dense/dual_active_set.hpp"

namespace saddleslide {
namespace {

// The method's work grows as n³, and that of the others by the entries of P and A.
constexpr double kSmallCube = 5e5, kCubePerEntry = 150, kMostUnknowns = 1000;
// Shares: of a diagonal entry for a pivot, of a normal for its remainder, and of w for a violation.
constexpr double kLeastPivot = 1e-11, kLeastRemainder = 1e-11, kNoise = 1e-13;
// Degenerate steps could cycle.
constexpr Index kStepsPerUnknown = 10, kSpareSteps = 50;

}  // namespace

void DualActiveSet::note(const Changes& changes) {
  if (changes.curvature[0] || changes.diagonal) is_definite_.reset();
  has_normals_ &= !changes.any_matrix();
}

bool DualActiveSet::applies() {
  const Side& f = model_.side(0);
  const double n = static_cast<double>(n_), entries = f.work() + model_.into(1).work();
  if (n > kMostUnknowns || n * n * n > kSmallCube + kCubePerEntry * entries ||
      3 * sizeof(double) * n * n > run_.monitor.memory_limit() ||
      (f.terms.empty() && f.diagonal.is(0)))
    return false;
  if (!is_definite_) {
    const auto formula = f.terms.empty() ? std::nullopt : f.terms[0]->formula();
    const Csr matrix = formula ? formula->matrix.forward->unpack() : Csr();
    is_definite_ = cholesky_.factor(n_, formula ? &matrix : nullptr, formula ? formula->scale : 0,
                                    f.diagonal, kLeastPivot);
  }
  return *is_definite_;
}

double DualActiveSet::bound(Index i, double side) const {
  const Interval& range = i < m_ ? *model_.side(1).simple.slopes : *model_.side(0).simple.box;
  return (side > 0 ? range.high : range.low)[i < m_ ? i : i - m_];
}

void DualActiveSet::take_normal(const Member& member) {
  if (member.constraint < m_) {
    unit_[member.constraint] = member.side;
    model_.multiply(run_.context, 0, run_.termination.magnitudes().tiles(0), unit_, normal_);
    unit_[member.constraint] = 0;
  } else {
    std::fill_n(normal_.data(), n_, 0.0);
    normal_[member.constraint - m_] = member.side;
  }
  cholesky_.solve_lower(normal_);
}

double DualActiveSet::split_normal() {
  std::copy_n(normal_.data(), n_, remainder_.data());
  const double length = normals_.orthogonalize(remainder_, along_);
  double squares = 0;
  for (Index k = 0; k < normals_.width(); ++k) squares += square(along_[k]);
  run_.context.poll(static_cast<double>(n_ * n_) + model_.into(1).work());
  return length > kLeastRemainder * std::sqrt(squares) ? length : 0;
}

void DualActiveSet::add(const Member& member, double length) {
  normals_.append(remainder_, length, along_);
  active_.push_back(member);
  sides_[member.constraint] = static_cast<signed char>(member.side);
}

void DualActiveSet::remove(Index position) {
  normals_.remove(position);
  sides_[active_[position].constraint] = 0;
  active_.erase(active_.begin() + position);
}

// The equalities, and of a warm start its bounds. Normals that are still wanted stay factored.
void DualActiveSet::guess_set(bool warm) {
  const PointView start = view(run_.monitor.best());
  const auto wanted = [&](Index i) -> double {
    if (is_equality(i)) return sides_[i] ? sides_[i] : 1;
    const double side =
        i < m_ ? (start[1][i] > 0) - (start[1][i] < 0)
               : (start[0][i - m_] == bound(i, 1)) - (start[0][i - m_] == bound(i, -1));
    return warm && std::isfinite(bound(i, side)) ? side : 0;
  };
  for (Index k = normals_.width(); k-- > 0;) {
    if (wanted(active_[k].constraint) != active_[k].side) remove(k);
  }
  for (const bool equalities : {true, false}) {
    for (Index i = 0; i < m_ + n_ && normals_.width() < n_; ++i) {
      if (sides_[i] || is_equality(i) != equalities || wanted(i) == 0) continue;
      const Member member{i, wanted(i), 0};
      take_normal(member);
      if (const double length = split_normal(); length > 0) add(member, length);
    }
  }
}

void DualActiveSet::evaluate() {
  double* x = values_ + m_;
  std::copy_n(w_.data(), n_, x);
  cholesky_.solve_upper(x);
  model_.multiply(run_.context, 1, run_.termination.magnitudes().tiles(1), x, values_);
}

// The least move of w that meets them. It also undoes the rounding of earlier steps.
void DualActiveSet::meet_active_bounds() {
  for (Index k = 0; k < normals_.width(); ++k) {
    const auto [i, side, multiplier] = active_[k];
    direction_[k] = side * (bound(i, side) - values_[i]);
  }
  normals_.solve_transposed(direction_);
  normals_.add_combination(direction_, w_);
  normals_.solve(direction_);
  for (Index k = 0; k < normals_.width(); ++k) active_[k].multiplier -= direction_[k];
  evaluate();
}

void DualActiveSet::make_dual_feasible() {
  for (Index before = -1; before != normals_.width();) {
    for (Index j = 0; j < n_; ++j) w_[j] = -model_.side(0).linear[j];
    cholesky_.solve_lower(w_);
    noise_ = 0;
    for (Index j = 0; j < n_; ++j) noise_ = larger(noise_, kNoise * std::fabs(w_[j]));
    for (Member& member : active_) member.multiplier = 0;
    evaluate();
    if (!active_.empty()) meet_active_bounds();
    for (Index k = before = normals_.width(); k-- > 0;) {
      if (active_[k].multiplier < 0 && !is_equality(active_[k].constraint)) remove(k);
    }
  }
}

std::optional<DualActiveSet::Member> DualActiveSet::most_violated() const {
  std::optional<Member> found;
  double worst = noise_;
  for (Index j = 0; j < n_; ++j) worst = larger(worst, kNoise * std::fabs(w_[j]));
  const auto search = [&](const Interval& range, Index first, Index count) {
    for (Index k = 0, i = first; k < count; ++k, ++i) {
      const double above = values_[i] - range.high[k], below = range.low[k] - values_[i];
      const double distance = larger(above, below) * inverse_norms_[i];
      if (distance > worst && !sides_[i]) worst = distance, found = {i, above > 0 ? 1.0 : -1.0, 0};
    }
  };
  search(*model_.side(1).simple.slopes, 0, m_);
  search(*model_.side(0).simple.box, m_, n_);
  return found;
}

// As the entering multiplier rises by t, w falls by t · remainder_ and the other multipliers by
// t · direction_.
bool DualActiveSet::activate(Member& entering) {
  const Index i = entering.constraint;
  double violation = entering.side * (values_[i] - bound(i, entering.side));
  take_normal(entering);
  for (;;) {
    const double length = split_normal();
    std::copy_n(along_.data(), normals_.width(), direction_.data());
    normals_.solve(direction_);
    double t = length > 0 ? violation / square(length) : kInfinity;
    Index leaving = -1;
    for (Index k = 0; k < normals_.width(); ++k) {
      if (direction_[k] > 0 && active_[k].multiplier < t * direction_[k] &&
          !is_equality(active_[k].constraint))
        t = active_[k].multiplier / direction_[k], leaving = k;
    }
    if (!(t < kInfinity)) return false;
    entering.multiplier += t;
    for (Index k = 0; k < normals_.width(); ++k) active_[k].multiplier -= t * direction_[k];
    for (Index j = 0; length > 0 && j < n_; ++j) w_[j] -= t * remainder_[j];
    if (leaving < 0) return add(entering, length), true;
    violation -= t * square(length);
    remove(leaving);
  }
}

PointView DualActiveSet::point() {
  std::fill_n(point_[1].require(m_).data(), m_, 0.0);
  double* x = point_[0].require(n_);
  std::copy_n(values_ + m_, n_, x);
  for (const auto [i, side, multiplier] : active_) {
    if (i < m_) {
      point_[1][i] = side * (is_equality(i) ? multiplier : larger(multiplier, 0));
    } else {
      x[i - m_] = bound(i, side);
    }
  }
  return view(point_);
}

bool DualActiveSet::offer_ray(const Member& entering) {
  Vector ray(m_);
  if (entering.constraint < m_) ray[entering.constraint] = entering.side;
  for (Index k = 0; k < normals_.width(); ++k) {
    if (active_[k].constraint < m_) ray[active_[k].constraint] = -active_[k].side * direction_[k];
  }
  return run_.monitor.offer_ray(1, ray, nullptr, 1, view(run_.monitor.best()));
}

void DualActiveSet::set_up() {
  for (Vector* v : {&w_, &normal_, &remainder_, &along_, &direction_}) v->require(n_);
  values_.require(m_ + n_), unit_.require(m_);
  normals_.reset(n_);
  active_.clear(), active_.reserve(n_);
  sides_.assign(m_ + n_, 0);
  // Rows are compared by their length in the metric of P's diagonal.
  double* norms = inverse_norms_.require(m_ + n_);
  model_.side(0).curvature_diagonal(run_.context, norms + m_);
  for (Index i = m_; i < m_ + n_; ++i) norms[i] = 1 / norms[i];
  model_.multiply(run_.context, 1, run_.termination.magnitudes().tiles(1), norms + m_, norms,
                  Entries::kSquared);
  for (Index i = 0; i < m_ + n_; ++i) norms[i] = norms[i] > 0 ? 1 / std::sqrt(norms[i]) : 1;
  has_normals_ = true;
}

bool DualActiveSet::solve(Start start) {
  Monitor& monitor = run_.monitor;
  if (monitor.has_callback() && monitor.show(view(monitor.best()))) return true;
  if (!has_normals_) set_up();
  if (start != Start::kResumed) guess_set(start == Start::kWarm);
  make_dual_feasible();
  // The first step is the solve on the set that was guessed.
  Index steps = start != Start::kResumed;
  monitor.add_iterations(steps);
  const auto next = [&] {
    if (const std::optional<Member> found = most_violated()) return found;
    // Where q dwarfs P, the steps' rounding can hide a violation.
    meet_active_bounds(), noise_ = 0;
    return most_violated();
  };
  std::optional<Member> entering;
  while ((entering = next()) && ++steps <= kStepsPerUnknown * n_ + kSpareSteps) {
    if (monitor.at_iteration_limit()) return monitor.report_exact(point());
    if (monitor.has_callback() && monitor.show(point())) return true;
    monitor.add_iterations(1);
    if (!activate(*entering)) break;
    evaluate();
  }
  if (entering && offer_ray(*entering)) return true;
  if (entering) meet_active_bounds();
  return monitor.report_exact(point());
}

}  // namespace saddleslide
