// Recognises the structure of a system from its entries, and builds preconditioners for it.
#pragma once

#include <optional>

#include "methods/krylov/preconditioner.hpp"
#include "precondition/multigrid.hpp"

namespace saddleslide {

// What the user says about preconditioning.
struct Advice {
  std::shared_ptr<Operator> preconditioner;  // On the stacked vector. It replaces all others.
  bool diagonal_only = false;
  std::vector<Vector> near_null;  // Of ∇²f.
  std::optional<Csr> schur;       // Near a multiple of ∇²g + B (∇²f)⁻¹ Bᵀ.

  bool has_hints() const { return !near_null.empty() || schur; }
};

enum class Structure {
  kGeneral,   // Diagonals for H and S.
  kStokes,    // Multigrid for H; S is like a mass matrix, plus a Laplacian if H has a mass term.
  kElliptic,  // Multigrid for H, and the least-squares commutator for S.
  kDarcy,     // A diagonal for H, and multigrid for the S that it gives.
  kMagnetic,  // H has a kernel as large as the other block, which a penalty removes.
  kControl,   // Both Hessians are like mass matrices, and B is elliptic.
};

// One is for one set of matrices.
class Structures {
 public:
  // `eliminable` is the block whose Hessian is a diagonal, or -1.
  Structures(KktSystem& system, const Advice& advice, int eliminable, bool may_assemble);

  // Those that may suit, the likeliest first. The last is kGeneral.
  const std::vector<Structure>& candidates() const { return candidates_; }
  // Null if a matrix does not coarsen.
  std::shared_ptr<Preconditioner> build(Structure structure);
  bool leads_with_a_diagonal() const { return eliminable_ == leading_; }
  // Whether `newer` has the same candidates, and nearly the same diagonal.
  bool resembles(const Structures& newer) const;

 private:
  void recognise();
  bool is_flat(int s) const;
  bool can_read_hessian(int s) const;
  bool can_form_schur() const;
  bool kills_constants(int s, const double* row_sums, const double* diagonal) const;
  bool hessian_is_elliptic(int s);
  bool schur_is_elliptic();
  bool coupling_is_a_derivative();
  bool is_control();
  bool is_magnetic();
  void find_pairing();
  std::optional<Vector> mass_term();

  Share hessian(int s) const;
  Share schur(const double* inverse_weights) const;
  Inverse cycle_of(std::shared_ptr<Multigrid> multigrid) const;
  Inverse cycle_of(Share matrix, bool must_coarsen) const;
  double schur_multiple(Preconditioner& blocks);
  void use_schur_hint(Preconditioner& blocks, double excess);
  bool use_leading_cycle(Preconditioner& blocks);
  std::shared_ptr<LayerSchur> layer_schur() const;
  bool build_stokes(Preconditioner& blocks);
  bool build_commutator(Preconditioner& blocks);
  bool build_darcy(Preconditioner& blocks);
  bool build_control(Preconditioner& blocks);
  void build_penalty(Preconditioner& blocks);

  const Space& space(int s) const { return model_.space(s); }
  const double* diagonal(int s) const { return diagonal_ + system_.offset(s); }
  double unknowns(int s) const { return assembler_.total(static_cast<double>(space(s).size)); }
  Vector filled(int s, double value) const;

  KktSystem& system_;
  Context& context_;
  Model& model_;
  const Advice& advice_;
  const Assembler assembler_;
  const int eliminable_;
  Vector diagonal_;  // KktSystem::jacobi
  int leading_, other_;
  std::vector<Structure> candidates_;
  LinearMap pairing_;  // For kControl: the permutation that puts y in the order of x.
  std::shared_ptr<Multigrid> leading_multigrid_;  // Shared by kStokes and kElliptic.
};

}  // namespace saddleslide
