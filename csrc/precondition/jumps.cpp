#include "precondition/jumps.hpp"

namespace saddleslide {
namespace {

// The ratio of two diagonal entries that a positive coupling joins. Without such couplings, as in a
// graph Laplacian, aggregates follow the jumps by themselves.
constexpr double kJump = 100;
// At most this share of the rows, and a factor of this many times the matrix's entries.
constexpr double kThickest = 0.3, kLargestFactor = 1;
// This share of the diagonal of S keeps it definite where the layer locks.
constexpr double kLeastRest = 1e-4;

// The stiff side of each jump, and its neighbours.
Rows layer_of(const Csr& matrix, const double* diagonal) {
  std::vector<bool> inside(matrix.rows());
  for (Index i = 0; i < matrix.rows(); ++i) {
    bool stiff = false;
    each_entry(matrix, i, [&, soft = diagonal[i] / kJump](Index j, double value) {
      stiff |= (value > 0) & (diagonal[j] < soft);
    });
    if (stiff) each_entry(matrix, i, [&](Index j, double) { inside[j] = true; });
  }
  Rows members;
  for (Row i = 0; i < matrix.rows(); ++i) {
    if (inside[i]) members.push_back(i);
  }
  return members;
}

}  // namespace

std::unique_ptr<ThinFactor> ThinFactor::of(Context& context, Symmetric matrix,
                                           double most_entries) {
  auto thin = std::make_unique<ThinFactor>();
  const Symmetric& own = thin->matrix_ = std::move(matrix);
  thin->most_entries_ = most_entries;
  std::optional<Analysis> analysis = analyse(own, {20 * most_entries, most_entries}, context);
  if (!analysis) return {};
  thin->analysis_ = std::move(*analysis);
  if (thin->factor_.emplace(own, thin->analysis_).factor(own.diagonal, context)) return {};
  return thin;
}

std::unique_ptr<JumpLayer> JumpLayer::find(Context& context, const Csr& matrix,
                                           const double* diagonal) {
  const auto [lowest, highest] = std::minmax_element(diagonal, diagonal + matrix.rows());
  if (matrix.rows() == 0 || *highest < kJump * *lowest) return {};
  auto layer = std::make_unique<JumpLayer>();
  const Rows& members = layer->members_ = layer_of(matrix, diagonal);
  context.poll(entries_of(matrix));
  if (members.empty() || members.size() > kThickest * matrix.rows()) return {};

  Rows place(matrix.rows(), kNone);
  Symmetric block;
  for (Row i : members) place[i] = block.leading++;
  layer->rows_ = build_rows(context, block.leading, matrix.columns, Order::kAny,
                            [&](Index k, RowSum& row) { row.add_row(matrix, members[k], 1); });
  block.start = {0};
  for (Row i : members) {
    each_entry(matrix, i, [&](Index j, double value) {
      if (j != i && place[j] != kNone)
        block.column.push_back(place[j]), block.value.push_back(value);
    });
    block.start.push_back(static_cast<Index>(block.column.size()));
    block.diagonal.push_back(diagonal[i] * (1 + 1e-12));  // It may hold a null vector.
  }
  layer->factor_ = ThinFactor::of(context, std::move(block), kLargestFactor * entries_of(matrix));
  if (!layer->factor_) return {};
  layer->solution_.resize(members.size());
  layer->residual_.resize(matrix.rows());
  return layer;
}

const double* JumpLayer::relax_before(Context& context, const double* b) {
  for (Index k = 0; k < rows_.rows(); ++k) solution_[k] = b[members_[k]];
  factor_->solve(solution_, context);
  std::copy_n(b, residual_.size(), residual_.begin());
  for (Index k = 0; k < rows_.rows(); ++k) {
    each_entry(rows_, k, [&](Index j, double value) { residual_[j] -= value * solution_[k]; });
  }
  return residual_.data();
}

void JumpLayer::relax_after(Context& context, const double* b, double* x) {
  for (Index k = 0; k < rows_.rows(); ++k) x[members_[k]] += solution_[k];
  for (Index k = 0; k < rows_.rows(); ++k) {
    double rest = b[members_[k]];
    each_entry(rows_, k, [&](Index j, double value) { rest -= value * x[j]; });
    solution_[k] = rest;
  }
  factor_->solve(solution_, context);
  for (Index k = 0; k < rows_.rows(); ++k) x[members_[k]] += solution_[k];
  context.poll(2 * entries_of(rows_) + rows_.columns);
}

std::unique_ptr<LayerSchur> LayerSchur::of(Context& context, const JumpLayer& layer,
                                           const Csr& lift, const double* diagonal) {
  const Symmetric& block = layer.factor_->matrix();
  const Row size = block.size();
  auto schur = std::make_unique<LayerSchur>();
  Rows& members = schur->members_;
  Rows place(lift.columns, kNone);
  Doubles rest;
  Csr touched;  // The layer's rows of Bᵀ.
  for (Row k = 0; k < size; ++k) {
    each_entry(lift, layer.members_[k], [&](Row j, double value) {
      if (place[j] == kNone) {
        place[j] = static_cast<Row>(touched.columns++);
        members.push_back(j), rest.push_back(diagonal[j]);
      }
      rest[place[j]] -= square(value) / block.diagonal[k];
      touched.indices.push_back(place[j]), touched.values.push_back(value);
    });
    touched.starts.push_back(static_cast<Row>(touched.indices.size()));
  }
  const Csr coupling = transposed(touched);
  const std::vector<Index> starts(coupling.starts.begin(), coupling.starts.end());
  Symmetric saddle =
      saddle_matrix({size, block.start.data(), block.column.data(), block.value.data()},
                    {static_cast<Row>(members.size()), starts.data(), coupling.indices.data(),
                     coupling.values.data()});
  std::copy(block.diagonal.begin(), block.diagonal.end(), saddle.diagonal.begin());
  for (std::size_t k = 0; k < members.size(); ++k) {
    saddle.diagonal[size + k] = -(larger(rest[k], 0) + kLeastRest * diagonal[members[k]]);
  }
  schur->solution_.resize(saddle.size());
  schur->factor_ = ThinFactor::of(context, std::move(saddle), 2 * layer.factor_->most_entries());
  return schur->factor_ ? std::move(schur) : nullptr;
}

void LayerSchur::solve(Context& context, const double* r, double multiple, double* out) {
  const std::size_t first = solution_.size() - members_.size();
  std::fill_n(solution_.begin(), first, 0.0);
  for (std::size_t k = 0; k < members_.size(); ++k) solution_[first + k] = r[members_[k]];
  factor_->solve(solution_, context);
  for (std::size_t k = 0; k < members_.size(); ++k)
    out[members_[k]] = -multiple * solution_[first + k];
}

}  // namespace saddleslide
