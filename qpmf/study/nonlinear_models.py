"""Random nonlinear test problems for notebook 11, and their optimal values by an independent solver."""

import numpy as np
from scipy.optimize import minimize
from scipy.spatial.distance import cdist
from scipy.special import expit, xlogy

from qpmf.problem.arrays import Vector
from qpmf.study.nonlinear import Loss, Model

ENTROPY = Loss(lambda u: u * np.log(u), lambda u: 1 + np.log(u), lambda u: 1 / u, lambda u, v: -v / u)
DELAY = Loss(lambda u: 1 / u, lambda u: -1 / u**2, lambda u: 2 / u**3, lambda u, v: -1.5 * v / u)
# The curvature of the logistic loss grows only while a margin moves towards zero.
LOGISTIC = Loss(
    value=lambda u: np.logaddexp(0, -u),
    slope=lambda u: -expit(-u),
    curvature=lambda u: expit(u) * expit(-u),
    rate=lambda u, v: -np.sign(u) * v / 2,
)


def entropy(m: int, seed: int = 0) -> Model:
    """Build a maximum-entropy problem on 2m/3 states, with lower bounds on the means of some features.

    Args:
        m: The number of constraints. They are the bounds on the means, then Σx ≤ 1, and last x ≥ 0.
        seed: The seed of the random data.

    Returns:
        The model, which minimises Σ xⱼ·ln xⱼ.
    """
    random, n = np.random.default_rng(seed), 2 * m // 3
    x0, features = 0.99 * random.dirichlet(np.ones(n)), random.standard_normal((m - n - 1, n))
    means = features @ x0 - random.uniform(0.01, 0.1, len(features)) / np.sqrt(n)
    A, b = np.vstack([features, -np.ones(n), np.eye(n)]), np.concatenate([means, [-1], np.zeros(n)])
    return Model(ENTROPY, np.eye(n), A, b, x0)


def bare_entropy(m: int, seed: int = 0) -> Model:
    """Build `entropy` without the constraints x ≥ 0, so that only the domain of the loss keeps x positive.

    Args:
        m: The number of constraints before those are removed.
        seed: The seed of the random data.

    Returns:
        The model.
    """
    model = entropy(m, seed)
    return model._replace(A=model.A[: -len(model.x0)], b=model.b[: -len(model.x0)])


def delay(m: int, seed: int = 0) -> Model:
    """Build the problem of choosing the speeds x of 2m servers that share m limited resources.

    Args:
        m: The number of resources, each with one constraint. There are no constraints x ≥ 0.
        seed: The seed of the random data.

    Returns:
        The model, which minimises the total delay Σ 1/xⱼ.
    """
    random = np.random.default_rng(seed)
    use = random.lognormal(0, 1, (m, 2 * m)) * (random.random((m, 2 * m)) < 3 / m)
    use[np.arange(2 * m) % m, np.arange(2 * m)] += 1  # every server needs some resource
    x0 = random.lognormal(0, 1, 2 * m)
    return Model(DELAY, np.eye(2 * m), -use, -use @ x0 * random.uniform(1.1, 2, m), x0)


def sky(m: int, seed: int = 0) -> tuple[Vector, np.ndarray, Vector]:
    """Simulate a blurred, noisy photograph of a square patch of sky with a glow and some stars.

    Args:
        m: The number of pixels.
        seed: The seed of the random data.

    Returns:
        The true image as a vector, the m × m matrix that blurs it, and the photon count at each pixel.
    """
    random, side = np.random.default_rng(seed), int(np.ceil(np.sqrt(m)))
    pixels = np.transpose(np.divmod(np.arange(m), side))
    glow = 300 * np.exp(-(((pixels - side / 2) / (side / 5)) ** 2).sum(axis=1))
    image = 1 + glow + random.uniform(500, 2000, m) * (random.random(m) < 0.03)
    blur = np.exp(-cdist(pixels, pixels, "sqeuclidean") / 2) / (2 * np.pi)
    blur[blur < 1e-9] = 0
    return image, blur, random.poisson(blur @ image).astype(float)


def poisson(m: int, seed: int = 0) -> Model:
    """Build the problem of finding the image x ≥ 0 that makes the photon counts of `sky` most likely.

    Args:
        m: The number of pixels, and so of constraints.
        seed: The seed of the random data.

    Returns:
        The model, which minimises the negative Poisson log-likelihood.
    """
    _, blur, k = sky(m, seed)
    # The terms without u are constants, which make the loss zero at a perfect fit.
    loss = Loss(
        lambda u: u - k - k * np.log(u) + xlogy(k, k), lambda u: 1 - k / u, lambda u: k / u**2, ENTROPY.rate
    )
    return Model(loss, blur, np.eye(m), np.zeros(m), np.full(m, k.mean() + 1))


def logistic(m: int, seed: int = 0) -> Model:
    """Build a logistic regression whose weights must be nonnegative. Half of the true weights are zero.

    Args:
        m: The number of features, and so of constraints.
        seed: The seed of the random data.

    Returns:
        The model, which minimises the logistic loss over 10m + 100 samples.
    """
    random = np.random.default_rng(seed)
    weights = random.exponential(2 / np.sqrt(m), m) * (np.arange(m) % 2 == 0)
    features = random.standard_normal((10 * m + 100, m))
    labels = np.where(random.random(len(features)) < expit(features @ weights), 1, -1)
    return Model(LOGISTIC, labels[:, None] * features, np.eye(m), np.zeros(m), np.ones(m))


FAMILIES = {"entropy": entropy, "poisson": poisson, "logistic": logistic}


def independent_optimum(model: Model) -> float:
    """Compute a model's optimal value with SciPy's L-BFGS-B, as a check on the barrier method.

    Args:
        model: A model whose only constraints are x ≥ 0, or one from `entropy`, `bare_entropy` or `delay`. For
            those three the dual problem is solved, since its only constraints are bounds.

    Returns:
        The optimal value.
    """
    loss, B, A, b, x0 = model

    def primal(x: Vector) -> tuple[float, Vector]:
        return model.objective(x), loss.slope(B @ x) @ B

    def negative_dual(z: Vector) -> tuple[float, Vector]:
        x = np.exp(z @ A - 1) if loss is ENTROPY else (-z @ A) ** -0.5  # minimises the Lagrangian
        return z @ (A @ x - b) - model.objective(x), A @ x - b

    is_dual = loss is ENTROPY or loss is DELAY
    function, start, sign = (negative_dual, np.full(len(b), 0.01), -1) if is_dual else (primal, x0, 1)
    options = {"ftol": 0, "gtol": 1e-10, "maxiter": 10**5, "maxfun": 10**6, "maxcor": 30}
    found = minimize(
        function, start, jac=True, method="L-BFGS-B", bounds=[(1e-12, None)] * len(start), options=options
    )
    return sign * float(found.fun)
