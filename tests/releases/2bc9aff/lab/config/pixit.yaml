# yaml-language-server: $schema=../schemas/pixit.json
# The identities that the SS and the UE agree on. A device file's `pixit:` section overrides them.
format: 1
px_MCPTT_ID_User_A: sip:user-a@mcptt.example           # the UE's own user
px_MCPTT_ID_User_B: sip:user-b@mcptt.example           # the target user of 5.3
px_MCPTT_ID_User_C: sip:user-c@mcptt.example           # the other user of 6.1.4
px_MCPTT_Group_A_ID: sip:group-a@mcptt.example
px_MCPTT_Group_B_ID: sip:group-b@mcptt.example
px_MCPTT_Group_D_ID: sip:group-d@mcptt.example
px_MCPTT_ID_FA_A: sip:driver-1@alias.mcptt.example     # the functional alias
px_MCX_SIP_PublicUserId_A: sip:ue-a@ims.example
px_MCX_SIP_PublicUserId_C: sip:ue-c@ims.example
px_MCPTT_PublicServiceId: sip:participating@mcptt.example
