package cache_test

import (
	"context"
	"fmt"
	"time"

	"github.com/authzen-pep/authzen-pep/authzen"
	"github.com/authzen-pep/authzen-pep/cache"
)

func Example() {
	decisions := cache.New(permitAll{}, nil, 1000) // a *pdpclient.Client serves as both
	defer decisions.Close()

	question, err := authzen.Request{
		Subject:  authzen.Entity{Type: "user", ID: "alice"},
		Action:   authzen.Action{Name: "read"},
		Resource: authzen.Entity{Type: "document", ID: "1"},
	}.Question()
	if err != nil {
		fmt.Println(err)
		return
	}
	policy := cache.Policy{TTL: time.Hour, DenyTTL: time.Minute}
	for range 2 {
		result := decisions.Evaluate(context.Background(), authzen.Call{}, policy, []authzen.Question{question})[0]
		fmt.Println(result.Decision, result.Status)
	}
	fmt.Println(decisions.Purge(cache.Selector{Subject: &cache.Ref{Type: "user", ID: "alice"}}))
	// Output:
	// true miss
	// true hit
	// 1
}
