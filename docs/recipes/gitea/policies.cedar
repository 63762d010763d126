// All staff may read the handbook.
permit (principal in team::"staff", action == Action::"read", resource == repository::"acme/handbook");

// The people team may read and change the handbook and the payroll.
permit (principal in team::"people", action, resource)
when { [repository::"acme/handbook", repository::"acme/payroll"].contains(resource) };
