"""Drives redis-py in its default settings. clients_test.go describes the protocol.

Usage: driver.py cluster|plain HOST PORT
"""

import json
import sys
from concurrent.futures import ThreadPoolExecutor

import redis
import redis.cluster

mode, host, port = sys.argv[1:]
client = (redis.cluster.RedisCluster if mode == "cluster" else redis.Redis)(host=host, port=int(port))
methods = {"get": client.get, "set": client.set, "incr": client.incr, "del": client.delete}


def call(words):
    try:
        value = methods[words[0]](*words[1:])
    except Exception as error:
        return {"error": repr(error)}
    if value is True:
        return {"value": "OK"}
    if isinstance(value, bytes):
        return {"value": value.decode()}
    return {"value": "(nil)" if value is None else str(value)}


print("[]", flush=True)
for line in sys.stdin:
    calls = json.loads(line)
    with ThreadPoolExecutor(len(calls)) as pool:
        print(json.dumps(list(pool.map(call, calls))), flush=True)
