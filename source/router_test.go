package source_test

import (
	"context"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/leasecache/leasecache/source"
)

func named(name string) source.Func {
	return func(_ context.Context, key string) ([]byte, error) { return []byte(name + " " + key), nil }
}

func newRouter(t *testing.T, routes ...source.Route) *source.Router {
	t.Helper()
	router, err := source.NewRouter(routes...)
	require.NoError(t, err)
	return router
}

func TestTheLongestPrefixGetsTheWholeKey(t *testing.T) {
	router := newRouter(t,
		source.Route{Prefix: "user:", Source: named("users")},
		source.Route{Source: named("rest")},
		source.Route{Prefix: "user:admin:", Source: named("admins")},
	)
	for key, want := range map[string]string{"user:1": "users", "user:admin:1": "admins", "user": "rest", "": "rest"} {
		result, err := fetch(t, router, key)
		require.NoError(t, err)
		assert.Equal(t, want+" "+key, string(result.Value))
	}
}

func TestARouteWithNoSourceHidesItsKeysFromTheCatchAll(t *testing.T) {
	router := newRouter(t, source.Route{Source: named("rest")}, source.Route{Prefix: "session:", TTL: time.Minute})
	_, err := fetch(t, router, "session:1")
	require.ErrorIs(t, err, source.ErrNotFound)
	route, ok := router.Match("session:1")
	assert.True(t, ok)
	assert.Equal(t, time.Minute, route.TTL)
}

func TestAKeyWithNoRouteIsNotFound(t *testing.T) {
	router := newRouter(t, source.Route{Prefix: "user:", Source: named("users")})
	_, ok := router.Match("other")
	assert.False(t, ok)
	_, err := fetch(t, router, "other")
	assert.ErrorIs(t, err, source.ErrNotFound)
}

func TestRoutesThatCannotWorkAreRefused(t *testing.T) {
	for want, routes := range map[string][]source.Route{
		"given twice":   {{Prefix: "a"}, {Prefix: "b"}, {Prefix: "a"}},
		"is a Router":   {{Prefix: "a", Source: newRouter(t)}},
		"fetch timeout": {{Prefix: "a", FetchTimeout: -1}},
	} {
		_, err := source.NewRouter(routes...)
		assert.ErrorContains(t, err, want)
		assert.ErrorContains(t, err, `route "a"`)
	}
}

func TestARouterLeavesTheCallersRoutesInOrder(t *testing.T) {
	routes := []source.Route{{Prefix: "a", TTL: -1, MaxStale: -1, NegativeTTL: -1}, {Prefix: "ab"}}
	newRouter(t, routes...)
	assert.Equal(t, "a", routes[0].Prefix)
}

func TestMatchDoesNotAllocate(t *testing.T) {
	router := newRouter(t, source.Route{Prefix: "user:"}, source.Route{})
	assert.Zero(t, testing.AllocsPerRun(1000, func() { router.Match("page:1") }))
}

type pooled struct {
	source.Func
	closed bool
}

func (p *pooled) CloseIdleConnections() { p.closed = true }

func TestARouterClosesTheIdleConnectionsOfItsSources(t *testing.T) {
	pool := new(pooled)
	newRouter(t, source.Route{Prefix: "a"}, source.Route{Prefix: "b", Source: named("b")}, source.Route{Source: pool}).CloseIdleConnections()
	assert.True(t, pool.closed)
}
