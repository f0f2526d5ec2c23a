from pdespread.jit import cached_jit, caching


def double(value):
    return 2 * value


def test_machine_code_is_dropped_when_any_of_the_package_changes(monkeypatch, tmp_path):
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))

    def is_loaded(digest):
        monkeypatch.setattr(caching, "_package_digest", lambda: digest)
        compiled = cached_jit()(double)
        assert compiled(2) == 4
        return bool(compiled.stats.cache_hits)

    assert [is_loaded(digest) for digest in (b"old", b"old", b"new")] == [False, True, False]
