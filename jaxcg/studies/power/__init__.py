"""Power curves and sample sizes."""

__all__ = ["curve", "plan", "rejections", "sample_size", "size_result"]
