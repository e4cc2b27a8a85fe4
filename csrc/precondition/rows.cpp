#include "precondition/rows.hpp"

#include <numeric>
#include <utility>

namespace saddleslide {
namespace {

// Appends `part` to a matrix that will have so many rows, and empties it.
void move_rows(Csr& part, Index rows, Csr& matrix) {
  const std::int32_t before = matrix.starts.back();
  const double entries = before + entries_of(part);
  if (entries > Csr::kMostEntries) throw std::bad_alloc();
  if (entries > matrix.indices.capacity()) {
    const double expected = 1.5 * entries * rows / (matrix.rows() + part.rows());
    matrix.reserve(static_cast<Index>(std::min(expected, 512 * entries)));
  }
  for (Index i = 1; i <= part.rows(); ++i) matrix.starts.push_back(before + part.starts[i]);
  matrix.indices.insert(matrix.indices.end(), part.indices.begin(), part.indices.end());
  matrix.values.insert(matrix.values.end(), part.values.begin(), part.values.end());
  part.starts.resize(1), part.indices.clear(), part.values.clear();
}

}  // namespace

double RowSum::flush(bool sorted, Csr& matrix) {
  constexpr double kWorkPerAddition = 2, kWorkPerEntry = 3, kWorkPerSortedEntry = 10;
  std::int32_t* list = list_.data();
  if (sorted) std::sort(list, list + count_);
  if (static_cast<Index>(values_.size()) < count_) values_.resize(2 * count_);
  Index kept = 0;
  for (Index k = 0, count = count_; k < count; ++k) {
    const std::int32_t column = list[kept] = list[k];
    listed_[column] = 0;
    const double sum = values_[kept] = std::exchange(sums_[column], 0);
    kept += sum != 0;
  }
  matrix.indices.insert(matrix.indices.end(), list, list + kept);
  matrix.values.insert(matrix.values.end(), values_.begin(), values_.begin() + kept);
  matrix.starts.push_back(static_cast<std::int32_t>(matrix.indices.size()));
  return kWorkPerAddition * std::exchange(additions_, 0) +
         (sorted ? kWorkPerSortedEntry : kWorkPerEntry) * std::exchange(count_, 0);
}

Csr build_rows(Context& context, Index rows, Index columns, Order order,
               const std::function<void(Index, RowSum&)>& fill) {
  constexpr Index kChunksPerThread = 8;
  struct alignas(64) Worker {
    RowSum sum;
    double work = 0;
    std::exception_ptr failure{};
  };
  struct alignas(64) Chunk {
    Csr rows;
  };
  const int threads = rows < 256 ? 1 : context.threads();
  const Index length = std::clamp<Index>(rows / 64, 16, 1024);
  std::vector<Worker> workers(threads, Worker{RowSum(columns)});
  // One round's chunks are appended while the next round's are filled.
  std::vector<Chunk> chunks(threads * kChunksPerThread), filled(chunks.size());
  Csr matrix;
  matrix.columns = columns;
  matrix.starts.reserve(rows + 1);
  double work = 0;
  for (Index first = 0; matrix.rows() < rows; first += static_cast<Index>(chunks.size()) * length) {
    const Index count = std::min<Index>(chunks.size(), (rows - first + length - 1) / length);
    std::atomic<Index> next{0};
    parallel_for(threads, threads, [&](Index w) {
      Worker& worker = workers[w];
      try {
        for (std::size_t k = 0; w == 0 && k < filled.size(); ++k)
          move_rows(filled[k].rows, rows, matrix);
        for (Index k; (k = next++) < count;) {
          for (Index i = first + k * length; i < std::min(rows, first + (k + 1) * length); ++i) {
            fill(i, worker.sum);
            worker.work += worker.sum.flush(order == Order::kSorted, chunks[k].rows);
          }
        }
      } catch (...) {
        worker.failure = std::current_exception();
      }
    });
    for (Worker& worker : workers) {
      if (worker.failure) std::rethrow_exception(worker.failure);
      work += std::exchange(worker.work, 0);
    }
    std::swap(chunks, filled);
    if (!context.has_ranks()) context.poll(std::exchange(work, 0));
  }
  context.poll(work);
  return matrix;
}

Csr product(Context& context, const Csr& left, const Csr& right, Order order) {
  return build_rows(context, left.rows(), right.columns, order, [&](Index i, RowSum& sum) {
    each_entry(left, i, [&](std::int32_t k, double value) { sum.add_row(right, k, value); });
  });
}

Csr members_of(const Labels& labels, Index count) {
  Csr membership;
  membership.columns = count;
  for (const std::int32_t label : labels) {
    if (label >= 0) membership.indices.push_back(label);
    membership.starts.push_back(static_cast<std::int32_t>(membership.indices.size()));
  }
  membership.values.assign(membership.indices.size(), 1);
  return transposed(membership);
}

}  // namespace saddleslide
