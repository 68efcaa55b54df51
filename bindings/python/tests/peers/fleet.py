"""Driving a self-training Rust producer through a change of model."""

from support import trades, visits


def publish_through_two_models(publisher):
    """Return the messages that it has published, and the ids of the two models in turn."""
    sent, models = [], [b"none"]
    for messages in (iter(trades(100_000)), iter(visits(100_000))):
        while (model := publisher.ask(message := next(messages))) in models:
            sent.append(message)
        models.append(model)
        sent.append(message)
        for _ in range(100):
            publisher.ask(message := next(messages))
            sent.append(message)
    return sent, [model.decode() for model in models[1:]]


def tags_in(payloads):
    return {payload[1:4].hex()[:5] for payload in payloads if payload[0] >= 0xA0}
