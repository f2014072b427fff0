from threadpoolctl import threadpool_info, threadpool_limits

from polars_recur.engine.threads import _threaded


def blas_threads(_=None):
    return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}


def test_blas_has_one_thread_while_any_blocks_are_worked_on_and_then_its_own_again():
    with threadpool_limits(2, user_api="blas"):
        before = blas_threads()
        one, other = _threaded(blas_threads, range(4), 2), _threaded(blas_threads, range(4), 2)
        seen = [next(one), next(other), *one, *other]
        assert all(each <= {1} for each in seen)
        assert blas_threads() == before


def test_work_on_blocks_may_be_nested():
    def row(i):
        return list(_threaded(lambda j: 10 * i + j, range(3), 2))

    assert list(_threaded(row, range(3), 2)) == [[0, 1, 2], [10, 11, 12], [20, 21, 22]]
