"""Which of the arguments of ``fit`` go to the splitter, and which to the scorer."""

from typing import Any, NamedTuple

from sklearn.utils.metadata_routing import (
    MetadataRequest,
    MetadataRouter,
    MethodMapping,
    get_routing_for_object,
)


class Consumer(NamedTuple):
    """A splitter or a scorer."""

    role: str
    target: Any
    method: str
    # What it gets unless it has asked otherwise.
    usual: str

    def requests(self) -> dict[str, bool | str]:
        """Give what it has said of each of its arguments: True, False, or another name."""
        method = getattr(get_routing_for_object(self.target), self.method, None)
        said = getattr(method, "requests", {})
        return {k: v for k, v in said.items() if v is not None and str(v).isidentifier()}

    def sources(self) -> dict[str, str]:
        """Give, for each argument that it gets, the name under which ``fit`` takes that."""
        requests = {self.usual: True, **self.requests()}
        return {k: v if isinstance(v, str) else k for k, v in requests.items() if v}


def router(estimator: Any, consumers: list[Consumer]) -> MetadataRouter:
    """State the requests of an estimator and its consumers, for a pipeline or a search."""
    whole = MetadataRouter(owner=type(estimator).__name__).add_self_request(estimator)
    for consumer in consumers:
        # A request that is not set would draw weights to an estimator that has declined them.
        request = MetadataRequest(owner=consumer.role)
        for name, alias in consumer.requests().items():
            getattr(request, consumer.method).add_request(param=name, alias=alias)
        mapping = MethodMapping().add(caller="fit", callee=consumer.method)
        whole.add(method_mapping=mapping, **{consumer.role: request})
    return whole


def routed(
    consumers: list[Consumer], named: dict[str, Any], others: dict[str, Any]
) -> list[dict[str, Any]]:
    """Give each consumer's keywords, from the named arguments of ``fit`` and its others."""
    sources = [consumer.sources() for consumer in consumers]
    if unknown := sorted(set(others).difference(*(each.values() for each in sources))):
        raise TypeError(f"fit got {unknown}, which neither cv nor scoring has requested")
    given = {name: value for name, value in (named | others).items() if value is not None}
    return [{k: given[name] for k, name in each.items() if name in given} for each in sources]
