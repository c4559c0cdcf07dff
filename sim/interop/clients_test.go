//go:build unix

package interop

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/redis/rueidis"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// mode is whether a client knows of Redis Cluster.
type mode string

const (
	clusterMode mode = "cluster"
	plainMode   mode = "plain"
)

// call is get, set, incr or del with its arguments. A client makes it by its own method of that name.
type call []string

// result is what a client returned.
type result struct{ Value, Error string }

// missing is the Value for a key that is not there.
const missing = "(nil)"

func resultOf(value string, err error) result {
	if err != nil {
		return result{Error: err.Error()}
	}
	return result{Value: value}
}

// client is a stock client that has been given one address, and no other setting.
type client struct {
	name string
	// do makes calls at the same time.
	do func(calls ...call) []result
}

// startClients returns one of each kind.
func startClients(t *testing.T, m mode, addr string) []client {
	t.Helper()
	host, port, err := net.SplitHostPort(addr)
	require.NoError(t, err)
	return []client{
		{"redis-cli", atOnce(redisCLI(m, addr))},
		startDriver(t, "redis-py", python, "clients/driver.py", string(m), host, port),
		startDriver(t, "ioredis", "node", "clients/driver.js", "ioredis", string(m), host, port),
		startDriver(t, "node-redis", "node", "clients/driver.js", "node-redis", string(m), host, port),
		{"go-redis", atOnce(goRedis(t, m, addr))},
		{"rueidis", atOnce(callRueidis(startRueidis(t, m, addr)))},
	}
}

// each has all clients work at the same time, and ends the test if any fails.
func each(t *testing.T, clients []client, stage string, work func(client) error) {
	t.Helper()
	var all sync.WaitGroup
	for _, c := range clients {
		all.Go(func() { assert.NoError(t, work(c), "%s, %s", c.name, stage) })
	}
	if all.Wait(); t.Failed() {
		t.FailNow()
	}
}

func atOnce(one func(context.Context, call) (string, error)) func(...call) []result {
	return func(calls ...call) []result {
		ctx, cancel := context.WithTimeout(context.Background(), patience)
		defer cancel()
		results := make([]result, len(calls))
		var all sync.WaitGroup
		for i, words := range calls {
			all.Go(func() { results[i] = resultOf(one(ctx, words)) })
		}
		all.Wait()
		return results
	}
}

// startDriver runs a script that holds a client. It writes "[]" when it is ready,
// and then answers each line of calls with a line of results, both in JSON.
func startDriver(t *testing.T, name, program string, args ...string) client {
	t.Helper()
	cmd := command(context.Background(), program, args...)
	in, err := cmd.StdinPipe()
	require.NoError(t, err)
	out, theirs, err := os.Pipe()
	require.NoError(t, err)
	t.Cleanup(func() { _ = out.Close() })
	defer theirs.Close()
	cmd.Stdout = theirs
	spawn(t, name, cmd)

	decoder := json.NewDecoder(out)
	receive := func() (results []result, err error) {
		if err = out.SetReadDeadline(time.Now().Add(patience)); err == nil {
			err = decoder.Decode(&results)
		}
		return results, err
	}
	_, err = receive()
	require.NoError(t, err, "starting %s", name)
	return client{name, func(calls ...call) (results []result) {
		err := json.NewEncoder(in).Encode(calls)
		if err == nil {
			results, err = receive()
		}
		if err != nil {
			return slices.Repeat([]result{{Error: "the driver: " + err.Error()}}, len(calls))
		}
		return results
	}}
}

// redisCLI begins at addr for each call, and so is redirected for every key that is elsewhere.
func redisCLI(m mode, addr string) func(context.Context, call) (string, error) {
	// --no-raw is the output that a terminal gets, which tells the types apart.
	flags := append(hostAndPort(addr), "--no-raw")
	if m == clusterMode {
		flags = append(flags, "-c")
	}
	return func(_ context.Context, words call) (string, error) {
		out, err := run("redis-cli", slices.Concat(flags, words)...)
		switch out = strings.TrimSpace(out); {
		case err != nil:
			return "", err
		case strings.HasPrefix(out, "(error)"):
			return "", errors.New(out)
		case strings.HasPrefix(out, `"`):
			return strconv.Unquote(out)
		default:
			return strings.TrimPrefix(out, "(integer) "), nil
		}
	}
}

func goRedis(t *testing.T, m mode, addr string) func(context.Context, call) (string, error) {
	var c redis.UniversalClient
	if m == clusterMode {
		c = redis.NewClusterClient(&redis.ClusterOptions{Addrs: []string{addr}})
	} else {
		c = redis.NewClient(&redis.Options{Addr: addr})
	}
	t.Cleanup(func() { _ = c.Close() })
	decimal := func(n int64, err error) (string, error) { return fmt.Sprint(n), err }
	return func(ctx context.Context, words call) (string, error) {
		switch key := words[1]; words[0] {
		case "set":
			return c.Set(ctx, key, words[2], 0).Result()
		case "incr":
			return decimal(c.Incr(ctx, key).Result())
		case "del":
			return decimal(c.Del(ctx, key).Result())
		default:
			value, err := c.Get(ctx, key).Result()
			if errors.Is(err, redis.Nil) {
				return missing, nil
			}
			return value, err
		}
	}
}

// startRueidis needs a setting to make a plain client, since rueidis finds out about a cluster by itself.
func startRueidis(t *testing.T, m mode, addr string) rueidis.Client {
	t.Helper()
	c, err := rueidis.NewClient(rueidis.ClientOption{InitAddress: []string{addr}, ForceSingleClient: m == plainMode})
	require.NoError(t, err)
	t.Cleanup(c.Close)
	require.Equal(t, m == clusterMode, c.Mode() == rueidis.ClientModeCluster)
	return c
}

func callRueidis(c rueidis.Client) func(context.Context, call) (string, error) {
	return func(ctx context.Context, words call) (string, error) {
		switch key := words[1]; words[0] {
		case "set":
			return rueidisText(c.Do(ctx, c.B().Set().Key(key).Value(words[2]).Build()))
		case "incr":
			return rueidisText(c.Do(ctx, c.B().Incr().Key(key).Build()))
		case "del":
			return rueidisText(c.Do(ctx, c.B().Del().Key(key).Build()))
		default:
			return rueidisText(c.Do(ctx, c.B().Get().Key(key).Build()))
		}
	}
}

func rueidisText(r rueidis.RedisResult) (string, error) {
	value, err := r.ToAny()
	if rueidis.IsRedisNil(err) {
		return missing, nil
	}
	return fmt.Sprint(value), err
}
