package client_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"time"

	"github.com/leasecache/leasecache/client"
)

func Example() {
	c, err := client.New([]string{"tcp://127.0.0.1:6001"}, client.Options{Timeout: 5 * time.Second})
	if err != nil {
		log.Fatal(err)
	}
	defer c.Close()

	switch entry, err := c.Get(context.Background(), "user:42"); {
	case errors.Is(err, client.ErrNotFound):
		fmt.Println("no such user")
	case err != nil:
		fmt.Println(err)
	default:
		fmt.Printf("%s (stale: %t)\n", entry.Value, entry.Stale)
	}
}
