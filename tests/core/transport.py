"""A program with its own transport, which uses public names only."""

import itertools

from ccbnet_secure import roles


class Members:
    def __init__(self, inputs, record=lambda name: None, **settings):
        self.parties, self.inputs = tuple(inputs), inputs | {"helper": roles.PartyInput()}
        self.hosts = {name: roles.Host(name, record=record(name)) for name in self.inputs}
        self.serial = itertools.count(1)
        self.set_up(**settings)

    def set_up(self, defences=(), **settings):
        defences, self.epoch = roles.Defences.parse(defences), next(self.serial)
        config = roles.Config(self.parties, ("helper",), defences=defences, **settings)
        session = roles.Session("set-up", str(self.epoch), self.parties[0], self.epoch)
        hosts = self.hosts.items()
        self.deliver(
            session, [p for n, h in hosts for p in h.set_up(session, config, self.inputs[n])]
        )

    def query(self, party, target, evidence=None, key=None):
        host, prepared = self.hosts[party], self.hosts[party].prepared[self.epoch]
        session = roles.Session("query", str(next(self.serial)), party, self.epoch)
        question = roles.phrase(prepared, [target], evidence or {}, key)
        self.deliver(session, host.ask(session, question))
        return roles.in_names(prepared, question, host.answer(session))

    def deliver(self, session, packets):
        for packet in packets:
            assert isinstance(packet, roles.Packet)
            packets += self.hosts[packet.header.recipient].receive(
                packet.header.sender, packet.data
            )
        for host in self.hosts.values():
            if error := host.failure(session):
                raise error
