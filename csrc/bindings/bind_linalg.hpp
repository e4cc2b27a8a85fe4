#pragma once

#include "bindings/bindings.hpp"
#include "linalg/block_operator.hpp"
#include "linalg/callback.hpp"
#include "linalg/halo_operator.hpp"
#include "linalg/lanczos.hpp"
#include "linalg/space.hpp"
#include "linalg/sparse_matrix.hpp"
#include "saddleslide.h"

namespace saddleslide {
namespace {

using namespace py::literals;

template <class Position>
using Positions = py::array_t<Position, py::array::c_style>;

template <class Position>
CsrView<Position> view_of(Index rows, Index columns, const Positions<Position>& starts,
                          const Positions<Position>& indices, const Array& values) {
  if (rows < 0 || starts.size() != rows + 1 ||
      starts.data()[rows] > std::min(indices.size(), values.size())) {
    throw py::value_error("a matrix has a broken indptr");
  }
  return {rows, columns, starts.data(), indices.data(), values.data()};
}

template <class Position>
std::shared_ptr<SparseMatrix> sparse_matrix(Index rows, Index columns,
                                            const Positions<Position>& starts,
                                            const Positions<Position>& indices, const Array& values,
                                            int threads, int least_index_bits) {
  const CsrView<Position> csr = view_of(rows, columns, starts, indices, values);
  const Unlock unlock;
  Context context;
  context.start(threads, kInfinity, check_signals);
  return make_sparse_matrix(csr, context, least_index_bits);
}

std::pair<std::shared_ptr<Operator>, std::shared_ptr<Operator>> linear_map(
    Index rows, Index columns, const Positions<std::int32_t>& starts,
    const Positions<std::int32_t>& indices, const Array& values, int threads, bool symmetric) {
  const CsrView<std::int32_t> csr = view_of(rows, columns, starts, indices, values);
  const Unlock unlock;
  Context context;
  context.start(threads, kInfinity, check_signals);
  const LinearMap map = make_linear_map(csr, context, symmetric);
  return {map.forward, map.adjoint};
}

template <class Position>
void bind_sparse_matrix(py::module_& module) {
  module.def("sparse_matrix", &sparse_matrix<Position>, "rows"_a, "columns"_a,
             "starts"_a.noconvert(), "indices"_a.noconvert(), "values"_a, "threads"_a = 0,
             "least_index_bits"_a = 16);
}

// The core may drop its last reference to an operator while it runs without the GIL.
std::shared_ptr<py::object> freed_under_lock(py::object value) {
  return {new py::object(std::move(value)), [](py::object* held) {
            const Lock lock;
            delete held;
          }};
}

// The function is held weakly: a cycle through C++ would be hidden from the garbage collector.
// It gets a fresh array, which it may keep or return.
Callback python_callback(std::string name, const py::object& function) {
  return {std::move(name),
          [target = freed_under_lock(py::weakref(function))](
              const double* in, Index inputs, double* out, Index outputs, double step) {
            const Lock lock;
            const auto result = call((*target)(), to_array(in, inputs), step).cast<Array>();
            std::copy_n(data_of(result, outputs), outputs, out);
          }};
}

Callback compiled_callback(const std::string& name, const std::string& kind,
                           const py::capsule& capsule) {
  void *function = capsule.get_pointer(), *data = PyCapsule_GetContext(capsule.ptr());
  const bool gradient = kind == "gradient", prox = kind == "prox";
  return {name, [=](const double* in, Index inputs, double* out, Index outputs, double step) {
            const int code =
                gradient ? reinterpret_cast<saddleslide_gradient>(function)(in, inputs, out, data)
                : prox ? reinterpret_cast<saddleslide_prox>(function)(in, inputs, step, out, data)
                       : reinterpret_cast<saddleslide_operator>(function)(in, inputs, out, outputs,
                                                                          data);
            if (code != 0)
              throw std::runtime_error(name + " reported error code " + std::to_string(code));
          }};
}

std::shared_ptr<Operator> halo_operator(std::shared_ptr<Operator> local,
                                        std::shared_ptr<Operator> remote,
                                        const Positions<Index>& sent, Array outbox, Array inbox,
                                        py::function exchange) {
  std::vector<Index> entries(sent.data(), sent.data() + sent.size());
  const auto outside = [&](Index i) { return i < 0 || i >= local->columns(); };
  if (remote->rows() != local->rows() || outbox.size() != sent.size() ||
      inbox.size() != remote->columns() || std::any_of(entries.begin(), entries.end(), outside)) {
    throw py::value_error("the exchange plan does not fit the matrix");
  }
  double* out = outbox.mutable_data();
  const double* in = inbox.data();
  return std::make_shared<HaloOperator>(
      std::move(local), std::move(remote),
      Exchange{std::move(entries), out, in,
               [run = freed_under_lock(exchange),
                boxes = freed_under_lock(py::make_tuple(outbox, inbox))] {
                 const Lock lock;
                 call(*run);
               }});
}

// reduce(buffer, maximum) replaces a small array by its sum or maximum over the ranks,
// first_of(size) gives a number, and connect(size, wanted) an object like Exchange.
Network to_network(const py::object& network) {
  if (network.is_none()) return {};
  const auto reduce = [run = freed_under_lock(network.attr("reduce")),
                       held = freed_under_lock(Array(Context::kMostSums))](
                          double* values, std::size_t count, bool maximum) {
    const Lock lock;
    double* buffer = py::reinterpret_borrow<Array>(*held).mutable_data();
    std::fill(std::copy_n(values, count, buffer), buffer + Context::kMostSums, 0.0);
    call(*run, *held, maximum);
    std::copy_n(buffer, count, values);
  };
  const auto first_of = [held = freed_under_lock(network)](Index size) {
    const Lock lock;
    return call(held->attr("first_of"), size).cast<Index>();
  };
  const auto connect = [held = freed_under_lock(network)](Index size,
                                                          const std::vector<Index>& wanted) {
    const Lock lock;
    const py::object plan =
        call(held->attr("connect"), size, Positions<Index>(wanted.size(), wanted.data()));
    const Positions<Index> sent(plan.attr("sent"));
    return Exchange{{sent.data(), sent.data() + sent.size()},
                    Array(plan.attr("outbox")).mutable_data(),
                    Array(plan.attr("inbox")).data(),
                    [run = freed_under_lock(plan.attr("run"))] {
                      const Lock lock;
                      call(*run);
                    }};
  };
  return {reduce, first_of, connect};
}

// Products outside a solve. Keeps the tiles, and lets threads call it side by side.
class Product {
 public:
  explicit Product(std::shared_ptr<Operator> op)
      : op_(std::move(op)), tiles_(op_->rows(), {op_.get()}) {}

  void into(const Array& x, Array out, int threads, int entries) const {
    const double* in = data_of(x, op_->columns());
    data_of(out, op_->rows());
    double* target = out.mutable_data();
    const Unlock unlock;
    Context context;
    context.start(threads);
    multiply(context, *op_, tiles_, in, target, static_cast<Entries>(entries));
  }

 private:
  std::shared_ptr<Operator> op_;
  Tiling tiles_;
};

// a = b + 3 c, `repeats` times: the yardstick for memory bandwidth.
void triad(Array a, const Array& b, const Array& c, int threads, int repeats) {
  const Space space(a.size());
  double* out = a.mutable_data();
  const double *p = data_of(b, space.size), *q = data_of(c, space.size);
  const Unlock unlock;
  Context context;
  context.start(threads);
  for (int k = 0; k < repeats; ++k) space.each(context, [=](Index i) { out[i] = p[i] + 3 * q[i]; });
}

constexpr std::array<const char*, 3> kIsaNames{"portable", "avx2", "avx512"};

std::vector<std::string> instruction_sets() {
  return {kIsaNames.begin(), kIsaNames.begin() + static_cast<int>(best_isa()) + 1};
}

std::string use_instruction_set(const std::string& name) {
  const std::vector<std::string> names = instruction_sets();
  const auto found = std::find(names.begin(), names.end(), name);
  if (found == names.end()) throw py::value_error("this CPU has no instruction set " + name);
  return names[static_cast<std::size_t>(
      active_isa.exchange(static_cast<Isa>(found - names.begin())))];
}

// (lowest, highest, settled)
std::tuple<double, double, bool> ritz_range(const Callback& apply, const Array& start, int steps) {
  Context context;
  context.start(1, kInfinity, check_signals);
  const Space space(start.size());
  const auto product = [&](const double* v, double* out) {
    apply(context, v, space.size, out, space.size);
  };
  try {
    const Unlock unlock;
    const Spectrum found =
        estimate_spectrum(context, space, Coefficient(1), product, {steps, steps}, start.data());
    return {found.lowest, found.highest, found.settled};
  } catch (const NumericalError& error) {
    throw py::value_error(error.what());
  }
}

}  // namespace

void bind_linalg(py::module_& module) {
  py::class_<Operator, std::shared_ptr<Operator>>(module, "Operator");
  py::class_<SparseMatrix, Operator, std::shared_ptr<SparseMatrix>>(module, "SparseMatrix")
      .def_property_readonly("bytes", &SparseMatrix::bytes)
      .def("unpack", [](const SparseMatrix& matrix) {
        const Csr csr = matrix.unpack();
        return py::make_tuple(csr.values, csr.indices, csr.starts);
      });
  bind_sparse_matrix<std::int32_t>(module);
  bind_sparse_matrix<std::int64_t>(module);
  module.def("linear_map", &linear_map);

  py::class_<Callback>(module, "Callback");
  module.def("python_callback", &python_callback, "name"_a, "function"_a);
  module.def("compiled_callback", &compiled_callback, "name"_a, "kind"_a, "capsule"_a);
  module.def(
      "callback_operator",
      [](Index rows, Index columns, const Callback& apply) -> std::shared_ptr<Operator> {
        return std::make_shared<CallbackOperator>(rows, columns, apply);
      },
      "rows"_a, "columns"_a, "apply"_a);
  module.def(
      "block_operator",
      [](Index rows, Index columns,
         const std::vector<std::tuple<std::shared_ptr<Operator>, Index, Index>>& given)
          -> std::shared_ptr<Operator> {
        std::vector<BlockOperator::Block> blocks;
        for (const auto& [op, row, column] : given) {
          if (row < 0 || column < 0 || row + op->rows() > rows || column + op->columns() > columns)
            throw py::value_error("a block lies outside the matrix");
          blocks.push_back({op, row, column});
        }
        return std::make_shared<BlockOperator>(rows, columns, std::move(blocks));
      },
      "rows"_a, "columns"_a, "blocks"_a);
  module.def("halo_operator", &halo_operator, "local"_a, "remote"_a, "sent"_a,
             "outbox"_a.noconvert(), "inbox"_a.noconvert(), "exchange"_a);

  py::class_<Product>(module, "Product")
      .def(py::init<std::shared_ptr<Operator>>())
      .def("into", &Product::into, "x"_a, "out"_a.noconvert(), "threads"_a = 0, "entries"_a = 0);
  module.def("triad", &triad, "a"_a.noconvert(), "b"_a, "c"_a, "threads"_a, "repeats"_a);
  module.def("instruction_sets", &instruction_sets);
  module.def("use_instruction_set", &use_instruction_set, "name"_a);
  module.def("ritz_range", &ritz_range);
  module.def("default_threads", &default_threads);
}

}  // namespace saddleslide
