"""Why a request is not let in."""

from app.errors import ServiceError


class UnauthorizedError(ServiceError):
    status = 401
    code = "unauthorized"


class ForbiddenError(ServiceError):
    status = 403
    code = "forbidden"


class RateLimitedError(ServiceError):
    status = 429
    code = "rate_limited"
    retry_after = 1
