#include "methods/interior/standard_form.hpp"

namespace saddleslide {
namespace {

// Bounds this close, relative to their size, fix an unknown.
constexpr double kRounding = 1e-14;
// A semidefinite cone is eliminated unless it couples this many times more unknowns than it has.
constexpr double kMostOthers = 4;

}  // namespace

StandardForm::StandardForm(Context& context, SaddleForm form)
    : context_(context), form_(std::move(form)) {
  restate();
}

void StandardForm::update(const Model& model) {
  read_vectors(model, form_);
  std::swap(position_, earlier_positions_[0]);
  std::swap(breakpoint_position_, earlier_positions_[1]);
  restate();
  is_built_ &= position_ == earlier_positions_[0] &&
               breakpoint_position_ == earlier_positions_[1] && !reduced_.has_cones();
}

void StandardForm::restate() {
  const Row size = form_.size();
  const Symmetric& matrix = form_.matrix;
  alive_.assign(size, true);
  for (auto* flags : {&special_, &in_inequality_, &is_curved_row_}) flags->assign(size, false);
  degree_.clear(), shifted_bounds_.clear(), loose_.clear(), eliminated_.clear();
  reduced_.inequalities.clear();
  for (Doubles* v : {&fixed_value_, &fixed_gradient_, &z_}) v->assign(size, 0.0);
  for (Row i = 0; i < size; ++i) {
    special_[i] = form_.barrier[i] > 0;
    if (form_.origin[i] != 0) move_origin(i);
  }
  for (const SaddleForm::Cone& cone : form_.cones) {
    for (Row k = cone.first; k < cone.first + cone.size; ++k) {
      const Row i = form_.members[k];
      special_[i] = true;
      if (cone.amount == 0) form_.lower[i] = form_.upper[i] = 0;
    }
  }
  for (const auto& [first, losses] : form_.curved_rows) {
    for (auto* flags : {&special_, &is_curved_row_})
      std::fill_n(flags->begin() + first, losses->rows(), true);
  }
  for (Row i = 0; i < size; ++i) {
    degree_.push_back(static_cast<Row>(matrix.start[i + 1] - matrix.start[i]));
    straighten(i);
  }
  for (Row i = 0; i < size; ++i) {
    const double lower = form_.lower[i], upper = form_.upper[i];
    if (upper - lower <= kRounding * smaller(std::fabs(lower), std::fabs(upper)) &&
        upper - lower < kInfinity)
      fix(i, lower);
  }
  for (Row i = 0; i < size; ++i) {
    if (alive_[i] && !special_[i] && degree_[i] == 0) fix_uncoupled(i);
  }
  context_.poll(kInfinity);
  for (const SaddleForm::Cone& cone : form_.cones) {
    if (cone.kind == Joint::kSemidefiniteCone) take_inequality(cone);
  }
  number_unknowns();
}

// Its unknowns keep the form's numbers until number_unknowns().
void StandardForm::take_inequality(const SaddleForm::Cone& cone) {
  const Symmetric& matrix = form_.matrix;
  const Row* members = form_.members.data() + cone.first;
  const int s = form_.block(*members);
  std::vector<Row> others;
  bool is_linear = true;
  Csr rows;
  for (const Row* i = members; i < members + cone.size; ++i) {
    is_linear &= matrix.diagonal[*i] == 0 && !in_inequality_[*i];
    for (Index p = matrix.start[*i]; p < matrix.start[*i + 1]; ++p) {
      const Row j = matrix.column[p];
      if (!alive_[j]) continue;
      is_linear &= form_.block(j) != s && !is_curved_row_[j];
      rows.indices.push_back(j), rows.values.push_back(cone.amount * kSign[s] * matrix.value[p]);
    }
    rows.starts.push_back(static_cast<Row>(rows.indices.size()));
  }
  others = rows.indices;
  std::sort(others.begin(), others.end());
  others.erase(std::unique(others.begin(), others.end()), others.end());

  MatrixInequality& inequality = reduced_.inequalities.emplace_back();
  inequality.constant.resize(cone.size);
  if (is_linear && static_cast<double>(others.size()) <= kMostOthers * cone.size) {
    for (Row& j : rows.indices)
      j = static_cast<Row>(std::lower_bound(others.begin(), others.end(), j) - others.begin());
    rows.columns = static_cast<Index>(others.size());
    inequality.block = 1 - s, inequality.unknowns = std::move(others);
    inequality.matrices = transposed(rows);
    inequality.multiplier_at = static_cast<Index>(eliminated_.size());
    for (Row k = 0; k < cone.size; ++k) {
      const Row i = members[k];
      inequality.constant[k] = cone.amount * (form_.linear[i] + fixed_gradient_[i]);
      alive_[i] = false, eliminated_.emplace_back(i, cone.amount);
    }
  } else {
    inequality.block = s, inequality.unknowns.assign(members, members + cone.size);
    Csr& identity = inequality.matrices;
    identity.values.assign(identity.columns = cone.size, cone.amount);
    for (Row k = 0; k < cone.size; ++k)
      identity.indices.push_back(k), identity.starts.push_back(k + 1);
  }
  for (const Row i : inequality.unknowns) in_inequality_[i] = true;
}

double StandardForm::dense_entries() const {
  double total = 0;
  for (const MatrixInequality& inequality : reduced_.inequalities)
    total += square(static_cast<double>(inequality.unknowns.size()));
  return total;
}

const SaddleForm& StandardForm::reduced() {
  if (!is_built_) build_matrix();
  is_built_ = true;
  return reduced_;
}

void StandardForm::move_origin(Row i) {
  const Symmetric& matrix = form_.matrix;
  const double by = form_.origin[i];
  shifted_bounds_.push_back({i, form_.lower[i], form_.upper[i]});
  form_.lower[i] -= by;
  form_.upper[i] -= by;
  form_.linear[i] += form_.sign(i) * matrix.diagonal[i] * by;
  for (Index p = matrix.start[i]; p < matrix.start[i + 1]; ++p)
    form_.linear[matrix.column[p]] += form_.sign(matrix.column[p]) * matrix.value[p] * by;
}

// An infinite slope is a bound at zero, and a breakpoint at or beyond a bound is linear.
void StandardForm::straighten(Row i) {
  double &low = form_.low_slope[i], &high = form_.high_slope[i];
  if (low == -kInfinity) form_.lower[i] = larger(form_.lower[i], 0);
  if (high == kInfinity) form_.upper[i] = smaller(form_.upper[i], 0);
  if (low != high && form_.lower[i] < 0 && form_.upper[i] > 0) return;
  const double slope = form_.lower[i] >= 0 ? high : low;
  if (std::isfinite(slope)) form_.linear[i] += slope;
  low = high = 0;
}

void StandardForm::fix(Row i, double value) {
  const Symmetric& matrix = form_.matrix;
  alive_[i] = false;
  fixed_value_[i] = value;
  for (Index p = matrix.start[i]; p < matrix.start[i + 1]; ++p) {
    const Row j = matrix.column[p];
    --degree_[j];
    fixed_gradient_[j] += form_.sign(j) * matrix.value[p] * value;
  }
}

void StandardForm::fix_uncoupled(Row i) {
  const double gradient = form_.linear[i] + fixed_gradient_[i],
               curvature = std::fabs(form_.matrix.diagonal[i]);
  const double pull = -gradient - clamped(-gradient, form_.low_slope[i], form_.high_slope[i]);
  const double best = clamped(pull == 0 ? 0 : pull / curvature, form_.lower[i], form_.upper[i]);
  if (std::isinf(best)) {
    const double products = std::fabs(form_.linear[i]) + std::fabs(fixed_gradient_[i]) + 1e-6;
    loose_.push_back(
        {i, std::copysign(1.0, pull), std::fabs(pull) / larger(products, std::fabs(pull))});
  }
  fix(i, std::isinf(best) ? clamped(0, form_.lower[i], form_.upper[i]) : best);
}

void StandardForm::number_unknowns() {
  const Row size = form_.size();
  position_.assign(size, kNone);
  breakpoint_position_.assign(size, kNone);
  std::vector<SaddleForm::Cone> cones = form_.cones;
  Row count = 0;
  for (int s : kBlocks) {
    for (Row i = 0; i < size; ++i) {
      if (alive_[i] && form_.block(i) == s) position_[i] = count++;
    }
    for (Row i = 0; i < size; ++i) {
      if (alive_[i] && form_.block(i) != s && has_breakpoint(i)) breakpoint_position_[i] = count++;
    }
    for (SaddleForm::Cone& cone : cones) {
      const auto members = form_.members.begin() + cone.first;
      if (std::none_of(members, members + cone.size, [&](Row i) { return alive_[i]; }))
        cone.size = 0;
      const bool is_own = form_.block(*members) == s;
      if (cone.size > 0 && cone.is_second_order() && !(is_own && cone.kind == Joint::kBall))
        cone.rows[is_own] = count++;
    }
    if (s == 0) reduced_.matrix.leading = count;
  }

  reduced_.reset_entries(count);
  for (Row i = 0; i < size; ++i) {
    const Row at = position_[i], breakpoint = breakpoint_position_[i];
    if (at == kNone) continue;
    reduced_.linear[at] = form_.linear[i] + fixed_gradient_[i];
    reduced_.lower[at] = form_.lower[i];
    reduced_.upper[at] = form_.upper[i];
    reduced_.barrier[at] = form_.barrier[i];
    if (breakpoint != kNone)
      reduced_.lower[breakpoint] = form_.low_slope[i],
      reduced_.upper[breakpoint] = form_.high_slope[i];
  }
  for (const auto& [first, losses] : form_.curved_rows)
    reduced_.curved_rows.push_back({position_[first], losses});
  for (SaddleForm::Cone cone : cones) {
    if (cone.size == 0 || cone.kind == Joint::kSemidefiniteCone) continue;
    const auto first = static_cast<Row>(reduced_.members.size());
    for (Row k = cone.first; k < cone.first + cone.size; ++k) {
      if (alive_[form_.members[k]]) reduced_.members.push_back(position_[form_.members[k]]);
    }
    cone.first = first, cone.size = static_cast<Row>(reduced_.members.size()) - first;
    reduced_.cones.push_back(cone);
  }
  for (MatrixInequality& inequality : reduced_.inequalities) {
    for (Row& i : inequality.unknowns) i = position_[i];
  }
  reduced_.eliminated = static_cast<Index>(eliminated_.size());
}

// It has zeros where the cones will put their terms.
void StandardForm::build_matrix() {
  const Row size = form_.size();
  const Symmetric& matrix = form_.matrix;
  reduced_.matrix = assemble(context_, reduced_.size(), reduced_.matrix.leading, [&](auto put) {
    const auto join_all = [&](const Row* first, std::size_t count) {
      for (const Row* i = first; i < first + count; ++i) {
        for (const Row* j = first; j < first + count; ++j) put(*i, *j, 0);
      }
    };
    const auto join = [&](Row i, Row j, double value) { put(i, j, value), put(j, i, value); };
    for (Row i = 0; i < size; ++i) {
      if (!alive_[i]) continue;
      put(position_[i], position_[i], matrix.diagonal[i]);
      for (Index p = matrix.start[i]; p < matrix.start[i + 1]; ++p) {
        if (alive_[matrix.column[p]])
          put(position_[i], position_[matrix.column[p]], matrix.value[p]);
      }
      if (has_breakpoint(i)) join(position_[i], breakpoint_position_[i], form_.sign(i));
    }
    for (const SaddleForm::Cone& cone : reduced_.cones) {
      const Row* members = reduced_.members.data() + cone.first;
      if (!cone.is_second_order()) join_all(members, cone.size);
      for (const Row row : cone.rows) {
        for (Row k = 0; row != kNone && k < cone.size; ++k) join(members[k], row, 0);
      }
    }
    for (const MatrixInequality& inequality : reduced_.inequalities)
      join_all(inequality.unknowns.data(), inequality.unknowns.size());
  });
}

void StandardForm::copy_out(Point& out) const {
  for (int s : kBlocks) std::copy_n(z_.begin() + form_.offset[s], out[s].size(), out[s].data());
}

void StandardForm::restore(const FormPoint& point, Point& out) {
  for (Row i = 0; i < form_.size(); ++i) {
    if (!alive_[i]) {
      z_[i] = fixed_value_[i];
      continue;
    }
    const double lower = form_.lower[i], upper = form_.upper[i], z = point.z[position_[i]];
    // Taken from the multipliers, an entry at its breakpoint is zero exactly.
    const bool by_breakpoint = has_breakpoint(i) && z > lower && z < upper;
    z_[i] = clamped(by_breakpoint ? point.normal[breakpoint_position_[i]] : z, lower, upper);
  }
  for (std::size_t k = 0; k < eliminated_.size(); ++k)
    z_[eliminated_[k].first] = eliminated_[k].second * point.eliminated[k];
  // A norm whose subgradient is inside its ball is zero exactly.
  for (const SaddleForm::Cone& cone : form_.cones) {
    for (Row k = cone.first; cone.subgradients && k < cone.first + cone.size; ++k) {
      const Row member = form_.members[k];
      if (alive_[member] && point.normal[position_[member]] == 0)
        z_[form_.matrix.column[form_.matrix.start[member]]] = 0;
    }
  }
  // An entry at a bound must be there exactly.
  for (const auto& [i, lower, upper] : shifted_bounds_) {
    const double origin = form_.origin[i];
    z_[i] = z_[i] <= lower - origin ? lower : z_[i] >= upper - origin ? upper : z_[i] + origin;
  }
  copy_out(out);
}

double StandardForm::uncoupled_ray(int s, Point& out) {
  Loose best{kNone, 0, 0};
  for (const Loose& loose : loose_) {
    if (form_.block(loose.at) == s && loose.share > best.share) best = loose;
  }
  if (best.at == kNone) return 0;
  std::fill(z_.begin(), z_.end(), 0.0);
  z_[best.at] = best.direction;
  copy_out(out);
  return best.share;
}

}  // namespace saddleslide
