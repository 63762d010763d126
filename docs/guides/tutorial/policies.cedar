// Clerks read orders.
permit (principal, action == Action::"GET", resource is order)
when { [identity::"alice", identity::"bob"].contains(principal) };

// Anyone who is logged in opens the form for a new one.
permit (principal, action == Action::"GET", resource == route::"/orders/new");

// The manager does anything.
permit (principal == identity::"alice", action, resource);
