"""URLs, passwords, TLS and users, against a real server."""

import asyncio
import random
from urllib.parse import quote

import pytest
import redis
import trustme

from cflat.errors import CflatError
from cflat_client import AsyncClient, Client, connection, options, wire
from cflat_client.urls import UrlError, without_secrets
from cflat_schemas import Cleared, Node, Request
from cflat_services.runtime.embedded import free_port
from cflat_services.runtime.supervisor import Supervisor
from cflat_services.transport.bus import connect
from cflat_services.watches.registry import Registry
from tests.support.secured import HOST, Secured

SECRET = "hunter2"


@pytest.fixture(scope="module")
def secured(tmp_path_factory):
    with Secured(tmp_path_factory.mktemp("redis")) as secured:
        yield secured


@pytest.fixture(scope="module")
def port(secured):
    return secured.server()


def refusal(url):
    with pytest.raises(CflatError) as caught:
        connect(url)
    assert "\n" not in str(caught.value)
    return str(caught.value)


@pytest.mark.parametrize(
    "url",
    [
        "redis://",
        "REDIS://Localhost:1/2",
        "redis://:6380?db=3&db=4",
        "redis://u%40:p%40%2F%23@[::1]:1/2",
        "redis://:p@ss:w@host/",
        "redis://host?password=a@b%26+c&username=u&socket_timeout=1.5&protocol=2&client_name=",
        "redis://host?max_connections=30&health_check_interval=5&retry_on_timeout=yes",
        "rediss://host?ssl_cert_reqs=none&ssl_check_hostname=false",
        "unix:///run/redis@6379.sock?db=1",
        "unix://u:p@/run/redis@6379%20.sock",
    ],
)
def test_a_url_means_what_it_means_to_redis_py(url):
    ours = connection.connect(url).connection_pool
    theirs = redis.ConnectionPool.from_url(url, **connection.DEFAULTS)
    assert issubclass(ours.connection_class, theirs.connection_class)
    assert ours.max_connections == theirs.max_connections
    given = redis.connection.parse_url(url).keys() - {"connection_class", "max_connections"}
    for name in given | connection.DEFAULTS.keys():
        assert ours.connection_kwargs[name] == theirs.connection_kwargs[name]


@pytest.mark.parametrize(
    ("url", "shown"),
    [
        (f"redis://u:{SECRET}@host:1/2?db=1", "redis://host:1/2"),
        (f"redis://:a/b@{SECRET}@[::1]:1", "redis://[::1]:1"),
        (f"redis://host?password=a@{SECRET}", "redis://..."),
        (f"redis://u:{SECRET}", "redis://..."),
        (f":{SECRET}@host", "..."),
        (f"unix:///run/redis@1.sock?password={SECRET}", "unix:///run/redis@1.sock"),
        (f"redis+sentinel://:{SECRET}@a:1,b/m?sentinel_password=x", "redis+sentinel://a:1,b/m"),
    ],
)
def test_a_url_is_shown_without_its_secrets(url, shown):
    assert without_secrets(url) == shown


@pytest.mark.parametrize(
    "option",
    [
        "protocol=3",
        "decode_responses=true",
        "encoding=utf-16",
        "legacy_responses=false",
        "socket_timeout=0.5",
        "socket_timeout=nan",
        "socket_timeuot=5",
        "max_connections=1",
        "retry_on_error=x",
        "retry_on_timeout=false",
        "client_name=two+words",
        "db=-1",
        "connection_class=x",
        "sentinel_username=u",
        "ssl_cert_reqs=maybe",
        "ssl_check_hostname=off",
        "ssl_min_version=12",
        "ssl_exclude_verify_flags=NONE",
        "ssl_validate_ocsp=true",
    ],
)
@pytest.mark.parametrize("connect", [connection.connect, connection.connect_async])
def test_an_option_that_would_not_work_is_refused_by_name(connect, option):
    with pytest.raises(UrlError, match=option.partition("=")[0]):
        connect(f"rediss://u:{SECRET}@localhost:1?{option}")


def test_a_path_that_is_no_database_is_refused():
    assert "database's number" in refusal("redis://localhost:1/roads")


def test_the_services_and_both_clients_work_with_every_option_at_its_least(
    secured, port, city, own_store, tmp_path
):
    least = {
        "db": 1,
        "username": "cflat",
        "password": "outranked",
        "client_name": "ours",
        "socket_timeout": options.SHORTEST_TIMEOUT_S,
        "socket_connect_timeout": 5,
        "socket_read_size": 1,
        "socket_keepalive": "true",
        "health_check_interval": 1,
        "max_connections": options.FEWEST_CONNECTIONS,
        "retry_on_timeout": "true",
        "protocol": 2,
        "encoding": "utf-8",
        "ssl_ca_data": secured.tls["ssl_ca_certs"].read_text(),
        "ssl_ca_path": tmp_path,
        "ssl_keyfile": secured.tls["ssl_certfile"],
        "ssl_password": "unused",
        "ssl_ciphers": "HIGH",
        "ssl_cert_reqs": "required",
        "ssl_check_hostname": "true",
        "ssl_min_version": 772,
        "ssl_include_verify_flags": "VERIFY_X509_PARTIAL_CHAIN",
        "ssl_exclude_verify_flags": "VERIFY_X509_STRICT",
    }
    assert (least | secured.tls).keys() == options.OPTIONS.keys()
    url = secured.url(port, "cflat", **least)
    request = Request(origin=Node(node=city.home), destination=Node(node=city.work))

    async def ask():
        async with AsyncClient(url) as client:
            return await client.ask(request)

    with Supervisor(["worker", "consumer"], own_store, url, "cflat") as services:
        services.await_ready()
        assert services.bus.redis.blpop("cflat:none", wire.POLL_S) is None
        with Client(url) as client:
            assert client.ask(request).status == asyncio.run(ask()).status == "ok"
            assert client.disrupt(Cleared(id="none", cleared=True))[0].status == "unknown"


def test_no_part_of_an_unescaped_password_is_shown_or_taken_for_a_host():
    rng, parts = random.Random(1), [*"@/#?:&=[],% \n", SECRET, SECRET, SECRET]
    for _ in range(200):
        password = "".join(rng.choices(parts, k=rng.randint(1, 6)))
        for url in (
            f"redis://:{password}@localhost:1",
            f"redis://localhost:1?password={password}",
            f"redis+sentinel://u:{password}@localhost:1/m",
        ):
            assert SECRET not in without_secrets(url)
            try:
                said = connection.connect(url).connection_pool.connection_kwargs.get("host", "")
            except UrlError as error:
                said = str(error)
            assert SECRET not in said, url


def test_a_password_comes_from_the_url_a_variable_or_a_file_that_is_read_again(
    secured, port, tmp_path, monkeypatch
):
    admin, odd, file = secured.direct(port), "p@ss/w#rd?é%41", tmp_path / "password"
    admin.execute_command("ACL SETUSER odd on +@all", f">{odd}")
    monkeypatch.setenv("ODD", odd)
    file.write_bytes(f"\ufeff{odd}\r\n".encode())
    in_file = secured.url(port, "odd", password_file=file)

    async def user_of(url):
        async with connection.connect_async(url) as client:
            return await client.acl_whoami()

    for url in (
        secured.url(port, f"odd:{quote(odd, safe='')}", password_file=None),
        secured.url(port, "odd", password_file=None, password_env="ODD"),
        in_file,
    ):
        assert connect(url).redis.acl_whoami() == asyncio.run(user_of(url)) == "odd"

    running = connect(in_file).redis
    admin.execute_command("ACL SETUSER odd resetpass >next")
    file.write_text("next")
    running.connection_pool.disconnect()
    assert running.ping()


def test_each_refusal_names_its_cause_and_no_secret(secured, port, tmp_path):
    stranger, wrong = trustme.CA(), tmp_path / "wrong"
    stranger.cert_pem.write_to_path(other_ca := tmp_path / "ca.pem")
    stranger.issue_cert(HOST).private_key_and_cert_chain_pem.write_to_path(tmp_path / "own.pem")
    wrong.write_text(SECRET)
    (tmp_path / "empty").write_text("\n")
    for changes, cause in (
        ({"password_file": wrong}, "check the user and the password"),
        ({"password_file": None}, "check the user and the password"),
        ({"password_file": tmp_path / SECRET}, "password_file: No such file"),
        ({"password_file": tmp_path / "empty"}, "holds no password"),
        ({"password_file": "/dev/zero"}, "too long"),
        ({"password_file": None, "password_env": SECRET}, "password_env holds no password"),
        ({"ssl_ca_certs": other_ca}, "its certificate is not trusted"),
        ({"ssl_ca_certs": None}, "give its CA as ssl_ca_certs"),
        ({"host": "localhost"}, "Hostname mismatch"),
        ({"ssl_ca_certs": wrong}, "TLS failed"),
        ({"ssl_certfile": None}, "ssl_certfile"),
        ({"ssl_certfile": tmp_path / "own.pem"}, "ssl_certfile"),
        ({"ssl_keyfile": tmp_path / "missing"}, "cannot read the Redis URL's ssl_keyfile"),
        ({"password": "a", SECRET: "1"}, "does not take the Redis URL's option;"),
    ):
        message = refusal(secured.url(port, "cflat", **changes))
        assert cause in message
        assert SECRET not in message
        assert secured.password("cflat") not in message
    assert "rediss" in refusal(f"redis://:{SECRET}@{HOST}:{port}")
    assert "rediss" in refusal(f"redis://{HOST}:{port}?ssl_ca_certs={other_ca}")
    assert "start it" in refusal(secured.url(free_port(), "cflat"))
    assert "names the sentinels and the master" in refusal(f"redis+sentinel://{HOST}:{port}")


@pytest.mark.parametrize(
    ("user", "command"),
    [
        ("cflat", "FLUSHALL"),
        ("cflat", "CONFIG GET maxmemory"),
        ("cflat", "SET another:app 1"),
        ("cflat-ask", "XADD cflat:disruptions * body {}"),
        ("cflat-ask", "EVAL return(redis.call('XADD','cflat:disruptions','*','a','b')) 0"),
        ("cflat-ask", "XRANGE cflat:requests - +"),
        ("cflat-ask", "SCAN 0"),
        ("cflat-report", "RPUSH cflat:replies:app {}"),
        ("cflat-report", "DEL cflat:traffic:state"),
        ("cflat-report", "RPUSH rq:queue:cflat:temporal job"),
        ("cflat-ask", "XADD cflat:positions * body {}"),
        ("cflat-locate", "XRANGE cflat:positions - +"),
        ("cflat-locate", "XADD cflat:disruptions * body {}"),
        ("cflat-scale", "XADD cflat:requests * body {}"),
    ],
)
def test_a_user_may_do_no_more_than_its_job(secured, port, user, command):
    with pytest.raises(redis.ResponseError, match=r"permissions|can't access|ACL failure"):
        connect(secured.url(port, user)).redis.execute_command(*command.split())


@pytest.mark.parametrize(("user", "may_follow"), [("cflat-ask", False), ("cflat-report", True)])
def test_only_who_may_report_can_follow_a_vehicle(secured, port, user, may_follow):
    app, service = (connect(secured.url(port, each)) for each in (user, "cflat"))
    request = Request(id="van", origin=Node(node=1), destination=Node(node=2))
    adding = wire.adding(app.keys, user, [wire.body_of(request, 0, watch=True)])
    assert service.redis.xdel(app.keys.requests, *app.redis.execute_command(*adding)) == 1
    assert Registry(service).may_follow(user.encode()) == may_follow


def test_a_master_that_is_demoted_ends_a_blocked_read_and_its_connections(secured):
    port = secured.server()
    admin, url = secured.direct(port), secured.url(port, "cflat")

    async def demote_while_reading():
        blocking = connection.connect(url)
        async with connection.connect_async(url) as client:
            reads = [asyncio.to_thread(blocking.blpop, "cflat:a"), client.blpop("cflat:a")]
            outcomes = asyncio.gather(*reads, return_exceptions=True)
            while admin.info("clients")["blocked_clients"] < 2 and not outcomes.done():
                await asyncio.sleep(0.01)
            admin.replicaof(HOST, secured.server())
            return await outcomes

    for outcome in asyncio.run(demote_while_reading()):
        assert isinstance(outcome, redis.ConnectionError)
    with pytest.raises(redis.ConnectionError, match="is a replica"):
        connection.connect(url).pipeline().set("cflat:a", 1).execute()
