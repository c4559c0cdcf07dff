package peer_test

import (
	"context"
	"fmt"
	"log"

	"github.com/leasecache/leasecache/peer"
	"github.com/leasecache/leasecache/source"
)

func Example() {
	ctx := context.Background()
	p, err := peer.Start(ctx, peer.Config{
		Source: source.Func(func(_ context.Context, key string) ([]byte, error) {
			fmt.Println("fetching", key)
			return []byte("Ada"), nil
		}),
	})
	if err != nil {
		log.Fatal(err)
	}
	defer p.Close()

	for range 2 {
		entry, err := p.Get(ctx, "user:42")
		fmt.Println(string(entry.Value), err)
	}
	// Output:
	// fetching user:42
	// Ada <nil>
	// Ada <nil>
}
