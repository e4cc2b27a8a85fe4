#include "methods/krylov/structures.hpp"

#include <numeric>

namespace saddleslide {
namespace {

// Below this size a diagonal preconditioner is done before a hierarchy is built.
constexpr double kSmallest = 4000;
// A Schur complement this small has too few eigenvalues to need more than its diagonal.
constexpr double kFew = 100;
// A Schur complement is formed only if that takes at most this many products per entry of B.
constexpr double kMostFill = 32;
// A preconditioner is kept while no diagonal entry has moved by more than this factor.
constexpr double kMostDrift = 1.25;

}  // namespace

Structures::Structures(KktSystem& system, const Advice& advice, int eliminable, bool may_assemble)
    : system_(system),
      context_(system.context()),
      model_(system.model()),
      advice_(advice),
      assembler_(context_),
      eliminable_(eliminable),
      diagonal_(system.space().size) {
  if (advice.preconditioner) {
    leading_ = 0, other_ = 1;
    candidates_ = {Structure::kGeneral};
    return;
  }
  leading_ = system.jacobi(advice.has_hints() ? 0 : eliminable, diagonal_);
  other_ = 1 - leading_;
  if (may_assemble && !advice.diagonal_only) recognise();
  candidates_.push_back(Structure::kGeneral);
}

void Structures::recognise() {
  const bool hinted = advice_.has_hints();
  if (!hinted && unknowns(0) < kSmallest && unknowns(1) < kSmallest) return;
  if (!hinted && is_control()) {
    candidates_ = {Structure::kControl};
  } else if (!hinted && is_magnetic()) {
    candidates_ = {Structure::kMagnetic};
  } else if ((hinted || unknowns(leading_) >= kSmallest) && !model_.side(leading_).terms.empty() &&
             can_read_hessian(leading_) &&
             (!advice_.near_null.empty() || hessian_is_elliptic(leading_))) {
    candidates_ = {Structure::kStokes};
    if (is_flat(other_) && unknowns(other_) > kFew && can_form_schur()) {
      const bool stokes_first = advice_.schur || coupling_is_a_derivative();
      candidates_.insert(candidates_.begin() + stokes_first, Structure::kElliptic);
    }
  } else if (advice_.schur) {
    candidates_ = {Structure::kDarcy};
  } else if (unknowns(other_) >= kSmallest && can_read_hessian(other_) && can_form_schur() &&
             schur_is_elliptic()) {
    candidates_ = {Structure::kDarcy};
  }
}

bool Structures::resembles(const Structures& newer) const {
  if (newer.candidates_ != candidates_ || newer.leading_ != leading_) return false;
  if (newer.eliminable_ != eliminable_) return false;
  const double *a = diagonal_, *b = newer.diagonal_;
  return system_.space().maximum(
             context_, [=](Index i) { return larger(a[i] / b[i], b[i] / a[i]); }) <= kMostDrift;
}

Vector Structures::filled(int s, double value) const {
  Vector v(space(s).size);
  space(s).fill(context_, value, v);
  return v;
}

bool Structures::is_flat(int s) const {
  const Side& side = model_.side(s);
  return !context_.on_any_rank(!side.terms.empty() || !side.diagonal.is(0));
}

bool Structures::can_read_hessian(int s) const {
  for (const auto& term : model_.side(s).terms) {
    const std::optional<Formula> formula = term->formula();
    if (!formula || formula->losses || !assembler_.can_read(*formula->matrix.forward)) return false;
  }
  return true;
}

// A row of k entries gives k² products, and k ≥ (Σ|entries|)² / Σ entries², which is near enough.
bool Structures::can_form_schur() const {
  if (!assembler_.can_read(model_.into(0)) || !assembler_.can_read(model_.into(1))) return false;
  const Vector ones = filled(other_, 1);
  Vector sums(space(leading_).size), squares(space(leading_).size);
  system_.couple(leading_, ones, sums, Entries::kAbsolute);
  system_.couple(leading_, ones, squares, Entries::kSquared);
  const auto [products, entries] =
      space(leading_).sum(context_, [a = sums.data(), q = squares.data()](Index i) {
        const double length = q[i] > 0 ? square(a[i]) / q[i] : 0;
        return Sums<2>{square(length), length};
      });
  return products <= kMostFill * entries;
}

// Most rows nearly cancel, or a good share of them exactly, as beside bubbles.
bool Structures::kills_constants(int s, const double* row_sums, const double* size) const {
  const auto [nearly, exactly, all] = space(s).sum(context_, [=](Index i) {
    const double sum = std::abs(row_sums[i]);
    return Sums<3>{sum < 0.1 * size[i] ? 1.0 : 0.0, sum < 1e-9 * size[i] ? 1.0 : 0.0,
                   size[i] > 0 ? 1.0 : 0.0};
  });
  return nearly > 0.6 * all || exactly > 0.1 * all;
}

bool Structures::hessian_is_elliptic(int s) {
  Vector sums(space(s).size), own(space(s).size);
  system_.bend(s, filled(s, 1), sums);
  return model_.side(s).curvature_diagonal(context_, own) && kills_constants(s, sums, own);
}

bool Structures::schur_is_elliptic() {
  const Vector ones = filled(other_, 1);
  Vector lifted(space(leading_).size), sums(space(other_).size), own(space(other_).size);
  system_.couple(leading_, ones, lifted);
  space(leading_).each(context_,
                       [v = lifted.data(), d = diagonal(leading_)](Index i) { v[i] /= d[i]; });
  system_.couple(other_, lifted, sums);
  system_.bend(other_, ones, own);
  space(other_).each(context_, [v = sums.data(), more = own.data()](Index i) { v[i] += more[i]; });
  return kills_constants(other_, sums, diagonal(other_));
}

// As the gradient of a constant pressure vanishes.
bool Structures::coupling_is_a_derivative() {
  const Vector ones = filled(other_, 1);
  Vector sums(space(leading_).size), magnitudes(space(leading_).size);
  system_.couple(leading_, ones, sums);
  system_.couple(leading_, ones, magnitudes, Entries::kAbsolute);
  return kills_constants(leading_, sums, magnitudes);
}

bool Structures::is_control() {
  if (context_.on_any_rank(space(0).size != space(1).size)) return false;
  if (!assembler_.can_read(model_.into(1)) || !can_read_hessian(0) || !can_read_hessian(1)) {
    return false;
  }
  Vector v(space(0).size), forward(v.size()), backward(v.size());
  for (int s : kBlocks) {
    model_.side(s).curvature_diagonal(context_, v);
    // Like a mass matrix: a constant has about as much energy as the diagonal gives it.
    const Vector ones = filled(s, 1);
    system_.bend(s, ones, forward);
    if (!(space(s).dot(context_, ones, forward) > 0.5 * space(s).dot(context_, ones, v)))
      return false;
  }
  if (!coupling_is_a_derivative()) return false;
  find_pairing();
  // With Q the pairing, QB must be symmetric.
  const Tiling& tiles = space(0).tiles;
  Vector between(v.size());
  space(0).randomize(context_, 8, v);
  system_.couple(1, v, between);
  multiply(context_, *pairing_.forward, tiles, between, forward);
  multiply(context_, *pairing_.adjoint, tiles, v, between);
  system_.couple(0, between, backward);
  const double skew = space(0).distance(context_, Coefficient(1), forward, backward);
  return skew <= 1e-8 * space(0).norm(context_, forward);
}

// Conjugate gradients lower <v, Hv> from v = D⁻¹Bᵀp, for a rough p. They soon remove all of it but
// what lies in the kernel of H, which for a curl is about half.
bool Structures::is_magnetic() {
  constexpr int kSteps = 10;
  constexpr double kLeastLeft = 0.2;
  if (model_.side(leading_).terms.empty() || !is_flat(other_) || unknowns(other_) <= kFew ||
      !model_.into(leading_).has_entries() || !can_read_hessian(leading_) ||
      !coupling_is_a_derivative()) {
    return false;
  }
  const Space& own = space(leading_);
  const double* d = diagonal(leading_);
  Vector rough(space(other_).size), point(own.size), slope(own.size), direction(own.size),
      image(own.size);
  double *v = point, *g = slope, *p = direction, *hp = image;
  space(other_).randomize(context_, 10, rough);
  space(other_).each(
      context_, [r = rough.data(), s = diagonal(other_)](Index i) { r[i] /= std::sqrt(s[i]); });
  system_.couple(leading_, rough, v);
  own.each(context_, [=](Index i) { v[i] /= d[i]; });
  system_.bend(leading_, v, g);
  const auto measure = [&](double length) {
    return own.sum(context_, [=](Index i) {
      v[i] -= length * p[i], g[i] -= length * hp[i];
      return Sums<2>{d[i] * square(v[i]), square(g[i]) / d[i]};
    });
  };
  const Sums<2> first = measure(0);
  double pairing = first[1], turn = 0;
  for (int step = 0; step < kSteps && pairing > kEpsilon * first[0]; ++step) {
    own.each(context_, [=](Index i) { p[i] = g[i] / d[i] + turn * p[i]; });
    system_.bend(leading_, p, hp);
    const auto [left, next] = measure(pairing / own.dot(context_, p, hp));
    if (!(left > kLeastLeft * first[0])) return false;
    turn = next / pairing, pairing = next;
  }
  return first[0] > 0;
}

// Each entry of y belongs to the entry of x that weighs most in its row of B, if that is one to
// one. Otherwise they are taken in their order.
void Structures::find_pairing() {
  const Share coupling = assembler_.read(model_.into(1));
  const Index size = space(0).size;
  Labels partner(size, -1);
  for (Index j = 0; j < size; ++j) {
    double peak = 0;
    each_entry(coupling.matrix, j, [&](std::int32_t i, double value) {
      if (i < size && std::abs(value) > peak) peak = std::abs(value), partner[j] = i;
    });
  }
  Csr pairs = members_of(partner, size);
  Labels counting(size + 1);
  std::iota(counting.begin(), counting.end(), 0);
  if (pairs.starts != counting) pairs = members_of({counting.begin(), counting.end() - 1}, size);
  pairing_ = {assembler_.pack_local(pairs), assembler_.pack_local(transposed(pairs))};
}

// The lumped mass matrix in H = mass + stiffness, as in an implicit time step, if there is one.
// Rows of a high-order mass matrix may sum to zero, so each takes the mean of its neighbours.
std::optional<Vector> Structures::mass_term() {
  const Space& own = space(leading_);
  const double* d = diagonal(leading_);
  Vector share(own.size), mass(own.size), weight(own.size);
  const Vector ones = filled(leading_, 1);
  system_.bend(leading_, ones, share);
  const auto [massive, all] = own.sum(context_, [=, v = share.data()](Index i) {
    v[i] = std::abs(v[i]) / d[i];
    return Sums<2>{v[i] > 1e-8 ? 1.0 : 0.0, 1};
  });
  if (massive < 0.6 * all) return {};
  Operator& matrix = *model_.side(leading_).terms[0]->formula()->matrix.forward;
  multiply(context_, matrix, system_.tiles(leading_), share, mass, Entries::kAbsolute);
  multiply(context_, matrix, system_.tiles(leading_), ones, weight, Entries::kAbsolute);
  context_.poll(2 * matrix.work());
  own.each(context_, [=, m = mass.data(), w = weight.data()](Index i) {
    m[i] = d[i] * (w[i] > 0 ? larger(m[i] / w[i], 1e-10) : 1);
  });
  return mass;
}

}  // namespace saddleslide
