import threading

from flowgraphs.turns import Turns


def take_turns(turns, users):
    order = []

    def user(number):
        for frame in range(2):
            with turns:
                order.append(("estimate", frame))
                turns.estimated(number, frame)
                turns.give_way(number)
                order.append(("payload", frame))

    threads = [threading.Thread(target=user, args=[number]) for number in users]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join(30)
    return order


def test_no_payload_is_read_before_every_user_has_its_estimate():
    order = take_turns(Turns(range(4), patience_s=20), range(4))
    for frame in range(2):
        assert [step for step, n in order if n == frame] == ["estimate"] * 4 + ["payload"] * 4


def test_a_user_who_never_comes_only_delays_the_others():
    assert take_turns(Turns(range(4), patience_s=0.01), range(3)).count(("payload", 1)) == 3
