package source_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"
	"time"

	"github.com/leasecache/leasecache/source"
)

func ExampleNewHTTP() {
	origin := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", "max-age=300")
		w.Header().Set("Surrogate-Key", "items prices")
		fmt.Fprint(w, "you asked for ", r.RequestURI)
	}))
	defer origin.Close()

	items, err := source.NewHTTP(origin.URL+"/items/{key}", source.HTTPOptions{})
	if err != nil {
		panic(err)
	}
	result, err := items.Fetch(context.Background(), source.Request{Key: "tea/green 1"})
	if err != nil {
		panic(err)
	}
	fmt.Println(string(result.Value))
	fmt.Println(result.TTL, result.Tags)
	// Output:
	// you asked for /items/tea%2Fgreen%201
	// 5m0s [items prices]
}

func ExampleNewRouter() {
	users := source.Func(func(_ context.Context, key string) ([]byte, error) {
		return []byte("profile of " + key), nil
	})
	router, err := source.NewRouter(
		source.Route{Prefix: "user:", Source: users, TTL: time.Minute},
		source.Route{Prefix: "user:session:"}, // written by clients, never fetched
	)
	if err != nil {
		log.Fatal(err)
	}

	result, err := router.Fetch(context.Background(), source.Request{Key: "user:42"})
	fmt.Println(string(result.Value), err)
	_, err = router.Fetch(context.Background(), source.Request{Key: "user:session:7"})
	fmt.Println(errors.Is(err, source.ErrNotFound))
	// Output:
	// profile of user:42 <nil>
	// true
}
